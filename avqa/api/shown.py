"""How every result shows itself: in a line, in a notebook, and to pandas."""

from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.report.wording import printable

if TYPE_CHECKING:
    from avqa.report.figures import Plot

Columns = dict[str, NDArray[Any]]
MOST_ROWS = 30


class Display(NamedTuple):
    tables: Sequence[Sequence[Sequence[object]]]
    """The first row of each holds its headings."""
    plots: Sequence["Plot"]


class Shown:
    warnings: list[str]

    @property
    def table(self) -> Columns:
        """Its rows, as an array for each column."""
        raise NotImplementedError

    def _headline(self) -> str:
        raise NotImplementedError

    def _display(self) -> Display:
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """`table` as a pandas DataFrame."""
        try:
            pandas = import_module("pandas")
        except ImportError:
            raise AvqaError("to_pandas() needs pandas; `table` has the same columns") from None
        return pandas.DataFrame(self.table)

    def __repr__(self) -> str:
        doubts = " See its warnings." * bool(self.warnings)
        return f"<avqa.{type(self).__name__}: {printable(self._headline())[:400]}{doubts}>"

    def _repr_html_(self) -> str:
        from avqa.report.page import filled

        tables, plots = self._display()
        parts = {"headline": self._headline(), "warnings": self.warnings, "most": MOST_ROWS}
        return filled(Path(__file__).with_suffix(".html"), tables=tables, plots=plots, **parts)


def as_text(columns: Mapping[str, NDArray[Any]]) -> Columns:
    """With str where the columns hold bytes."""
    return {name: v.astype(str) if v.dtype.kind == "S" else v for name, v in columns.items()}


def first_rows(columns: Columns, names: Iterable[str] | None = None) -> list[Sequence[object]]:
    """A table for `Display`."""
    heads = list(names or columns)
    parts = [columns[name][: MOST_ROWS + 1].tolist() for name in heads]
    cells = [[f"{v:.6g}" if isinstance(v, float) else v for v in part] for part in parts]
    return [heads, *zip(*cells, strict=True)]
