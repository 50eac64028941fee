"""Its findings in words, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from avqa.support.monitor import plural


def importance_table(columns: Mapping[str, Any], most: int) -> list[list[str]]:
    """A row of headings, and the costliest losses."""
    endings = ("packet", "frame", "type", "bytes", "_vqm", "_mse", "_mean", "_max")
    names = [name for name in columns if name.endswith(endings)]
    costs = columns.get("measured_vqm", columns["predicted_vqm"])

    def text(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.4f}".replace("nan", "-")
        return value.decode() if isinstance(value, bytes) else str(value)

    worst = (-costs).argsort(kind="stable")[:most]
    return [names, *([text(columns[name][row]) for name in names] for row in worst)]


def importance_verdict(document: Mapping[str, Any]) -> str:
    ((kind, means),) = document["mean_vqm"].items()
    costs = ", ".join(f"{mean:.4f} in {type} frames" for type, mean in means.items())
    text = (
        f"Losing one of {plural(document['count'], document['by'])} costs its GOP a {kind} VQM of "
    )
    text += f"{costs}, on average."
    found = document.get("rank_correlation", {})
    if found and None not in found.values():
        text += (
            " The rank correlation with the truth is {predicted_vqm:.2f} for the model, "
            "{parsed_vqm:.2f} without pixels, {thesis_vqm:.2f} for the thesis's, and "
            "{bytes:.2f} for size alone."
        ).format_map(found)
    return text
