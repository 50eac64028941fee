"""What a command prints on standard output: a short table, or JSON."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from avqa.codec.registry import codec_named
from avqa.report.wording import (
    Row,
    fact_rows,
    printable,
    requirement_rows,
    score_table,
    show_number,
    timing_rows,
    video_text,
)
from avqa.support.monitor import plural

if TYPE_CHECKING:
    from avqa.results.tables import Rows
    from avqa.results.types import ScoreResult


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_json_rows(document: dict[str, Any], rows: "Rows") -> None:
    """The document with `rows` added, a line each, without holding them all in memory."""
    from avqa.results.tables import batches_of, rows_of

    print(json.dumps(document, indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "rows": [')
    each = (dict(zip(part, row, strict=True)) for part in batches_of(rows) for row in rows_of(part))
    for index, row in enumerate(each):
        print(",\n    " if index else "    ", json.dumps(row), sep="", end="")
    print("\n  ]\n}")


def print_table(rows: Sequence[Iterable[object]], *, ends_in_words: bool = False) -> None:
    """The first row holds the headings."""
    lines = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    widths[-1] *= not ends_in_words
    for first, *rest in lines:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


def show_stage(document: Mapping[str, Any], *, as_json: bool) -> None:
    """Print what a stage command did."""
    if as_json:
        print_json(document)
        return
    for flow in document.get("flows", ()):
        print_rows(_flow(flow))
    for index, (what, count) in enumerate(document.get("skipped", {}).items()):
        print_rows([("" if index else "Skipped", f"{what}: {count:,}")])
    if "structure" in document:
        print_rows(_structure(document))
    if "output" in document:
        files = [("Freeze file", document["freeze_file"])] if "freeze_file" in document else []
        print_rows([*fact_rows(document), ("Wrote", video_text(document["output"])), *files])


def show_result(result: "ScoreResult", *, as_json: bool) -> None:
    """Print the outcome of `run` or `score`."""
    document = result.to_dict()
    if as_json:
        print_json(document)
        return
    videos = [
        (key.title(), video_text(document[key])) for key in ("source", "video") if key in document
    ]
    print_rows([*videos, *fact_rows(document)])
    print()
    print_rows((name, "".join(f"{x:>16}" for x in cells)) for name, *cells in score_table(result))
    print()
    print_rows([("Worst frames", _worst_frames(result))])
    print_rows(timing_rows(getattr(result, "timing", None)))
    print_files(result.files)
    print_rows(requirement_rows(document))


def print_files(files: Sequence[Path]) -> None:
    for folder, paths in groupby(files, lambda path: path.parent):
        print_rows([("Files", f"{folder}/"), ("", ", ".join(path.name for path in paths))])


def print_rows(rows: Sequence[Row] | Iterator[Row]) -> None:
    for label, text in rows:
        print(f"{label:<16}{printable(text)}".rstrip())


def _flow(flow: Mapping[str, Any]) -> Iterator[Row]:
    text = "{source} to {destination}, {packets:,} packets in {seconds:.1f} s".format_map(flow)
    yield f"Flow {flow['flow']}", f"{flow['content'] or 'unknown payload'}, {text}"
    if "ssrc" in flow:
        others = flow["other_payload_types"].items()
        text = "RTP over {0}, SSRC {ssrc}, type {payload_type}".format(
            flow["protocol"].upper(), **flow
        )
        yield "", text + "".join(f", {count:,} of type {type}" for type, count in others)
    if "lost" not in flow:
        return
    told = [f"{'about ' * flow.get('lost_is_estimate', False)}{flow['lost']:,} lost on the wire"]
    if flow["repaired"]:
        told += [f"{count:,} repaired by {means}" for means, count in flow["repaired"].items()]
        told.append(f"{flow['still_lost']:,} still lost")
    told += [f"{flow['duplicates']:,} repeated", f"{flow['reordered']:,} out of order"]
    rare = {"cut_short": "cut short", "stray": "out of sequence"}
    told += [f"{flow[key]:,} {words}" for key, words in rare.items() if flow.get(key)]
    told += [plural(flow["restarts"], "restart")] if flow.get("restarts") else []
    yield "", ", ".join(told)
    if jitter := flow.get("jitter_ms"):
        yield "", "jitter {mean:.2f} ms in the mean, {max:.2f} at most".format_map(jitter)


def _structure(document: Mapping[str, Any]) -> Iterator[Row]:
    stream, facts = document["stream"], document["structure"]

    def tally(key: str, layout: str = "{1:,} {0}") -> str:
        return ", ".join(layout.format(*pair) for pair in facts[key].items())

    yield "Stream", video_text(document["source"])
    yield (
        "Codec",
        f"{stream['codec']}, {stream['bytes']:,} bytes, "
        + show_number("bitrate", stream["bitrate"]),
    )
    yield (
        "Frames",
        f"{document['frames']['source']:,}: {tally('frame_types')}; {facts['key_frames']:,} key",
    )
    yield "Starts with", facts["opening"]
    yield "Pictures", f"{facts['pictures']:,}: {tally('structures')}"
    has_nal_units = codec_named(stream["codec"]).has_nal_units
    unreadable = "; {unreadable_slices:,} unreadable" * (facts["unreadable_slices"] > 0)
    yield (
        "Slices" if has_nal_units else "Coded frames",
        ("{slices:,}, the largest of {largest_slice_bytes:,} bytes" + unreadable).format_map(facts),
    )
    if has_nal_units:
        yield "NAL units", f"{facts['nal_units']:,}: {tally('nal_types', '{1:,} of type {0}')}"
    if packets := document.get("packets"):
        yield "Packets", "{sent:,} as {transport}, {overhead:.1%} overhead".format_map(packets)


def _worst_frames(result: "ScoreResult") -> str:
    name, score = next(iter(result.scores["total"].items()))
    worst = (score.values if score.max is None else -score.values).argsort(kind="stable")[:3]
    return ", ".join(
        f"{result.frames.scored[frame]} ({show_number(name, score.values[frame])})"
        for frame in worst
    )
