"""A comparison in words and tables, for the terminal, the page and notebooks."""

from typing import NamedTuple

from avqa.features.study.compare import Comparison, Row, spent
from avqa.report.wording import MEASURE_NAMES, label_text, labels_text, show_number
from avqa.support.monitor import plural

_FINDINGS = ("better", "worse", "the same", "not shown")


class Table(NamedTuple):
    title: str
    rows: list[list[str]]
    """The first holds the headings."""
    more: int
    """How many rows were left out."""


def comparison_tables(found: Comparison, most: int, sign: str) -> list[Table]:
    """Those at equal rate come first, and in each the rows over all clips. `sign` is for +/-."""
    base, tables = labels_text({found.by: found.against}), []
    for title, rows in (
        (f"Against {base} at equal bit rate (Bjontegaard)", leading_rows(found, True)),
        (f"Against {base}, seed by seed", leading_rows(found, False)),
    ):
        if rows:
            labels = [name for name in found.labels if name == "clip" or name in rows[0]]
            rate = "rate at equal quality" if "bd_rate_percent" in rows[0] else "bit rate"
            heads = [*labels, MEASURE_NAMES[found.measure], rate, "verdict"]
            cells = [_cells(row, labels, found.measure, sign) for row in rows[:most]]
            tables.append(Table(title, [heads, *cells], max(len(rows) - most, 0)))
    return tables


def leading_rows(found: Comparison, at_equal_rate: bool) -> list[Row]:
    if at_equal_rate:
        return found.bjontegaard_over_clips + found.bjontegaard
    return found.over_clips + found.rows


def _cells(row: Row, labels: list[str], measure: str, sign: str) -> list[str]:
    ratio = spent(row)
    percent = row.get("bd_rate_percent") if ratio is None else 100 * (ratio - 1)
    return [
        *(label_text(name, row.get(name, "all clips")) for name in labels),
        _difference(row, measure, sign),
        "-" if percent is None else f"{percent:+.1f}%",
        row["verdict"],
    ]


def _difference(row: Row, measure: str, sign: str) -> str:
    if (mean := row[f"{measure}_diff"]) is None:
        return "-"
    high = row[f"{measure}_ci_high"]
    return ("+" if mean >= 0 else "") + show_number(
        measure, mean, None if high is None else high - mean, sign
    )


def comparison_verdict(found: Comparison, sign: str) -> str:
    """One sentence, from the rows that say the most."""
    rows = found.bjontegaard_over_clips or found.bjontegaard or found.over_clips or found.rows
    how = " at equal bit rate" * bool(found.bjontegaard) + " over all clips" * bool(
        found.over_clips
    )
    base, name = labels_text({found.by: found.against}), MEASURE_NAMES[found.measure]
    others = [labels_text({found.by: row[found.by]}) for row in rows]
    if len(rows) == 1:
        return (
            f"{others[0]} against {base}{how}: {_difference(rows[0], found.measure, sign)} "
            f"in {name} ({rows[0]['verdict']})."
        )
    told = []
    for other in list(dict.fromkeys(others))[:3]:
        verdicts = [row["verdict"] for row, its in zip(rows, others, strict=True) if its == other]
        counts = {w: sum(v.startswith(w) for v in verdicts) for w in _FINDINGS}
        parts = [f"{word} in {count:,}" for word, count in counts.items() if count]
        whole = f"{', '.join(parts)} of {plural(len(verdicts), 'comparison')}"
        if bought := sum(", but with" in each for each in verdicts):
            whole += f" (bit rate may explain {bought:,})"
        told.append(f"{other}: {verdicts[0] if len(verdicts) == 1 else whole}")
    return f"Against {base}{how}, by {name}. {'. '.join(told)}{', ..' * (len(set(others)) > 3)}."
