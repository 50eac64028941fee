"""Filling the templates. A page is one file, and loads nothing."""

import base64
import hashlib
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup

from avqa.report.figures import PAGE_IN, PHONE_IN, Plot
from avqa.report.wording import printable

_TEMPLATES = Path(__file__).with_name("templates")


def data_address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def write_page(path: Path, template: Path, **parts: object) -> None:
    """The `template` extends base.html."""
    path.write_text(filled(template, **parts), encoding="utf-8")


def filled(template: Path, **parts: object) -> str:
    """Every value is escaped."""
    return _environment().from_string(template.read_text("utf-8")).render(parts)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    style, script = ((_TEMPLATES / name).read_text("utf-8") for name in ("page.css", "sort.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals.update(style=Markup(style), script=Markup(script), script_digest=digest)
    environment.filters.update(
        wide=lambda plot: _image(plot, PAGE_IN), narrow=lambda plot: _image(plot, PHONE_IN)
    )
    return environment


def _image(plot: Plot, width_in: float) -> str:
    return data_address("image/svg+xml", plot.render(width_in))
