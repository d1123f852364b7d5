"""One self-contained page of text, tables and charts. Every string given to it stays text."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from halfwidth.report.style import BASE_LAYOUT, Figure
from halfwidth.report.table import Table


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Point:
    """A remark under a short heading. ``alert`` marks one that the reader must not miss."""

    heading: str
    text: str
    alert: bool = False


@dataclass(frozen=True)
class Points:
    points: Sequence[Point]


@dataclass(frozen=True)
class Listing:
    """Preformatted text, folded away under its title."""

    title: str
    text: str


@dataclass(frozen=True)
class Chart:
    """A figure; or several by name, of which the reader picks one. Two ``half``s share a row."""

    key: str
    title: str
    views: Mapping[str, Figure]
    note: str = ""
    half: bool = False


Block = Paragraph | Points | Listing | Table | Chart


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    blocks: Sequence[Block]


def html_page(title: str, sections: Sequence[Section], subtitle: str = "", footer: str = "") -> str:
    """Sections without blocks, and charts without views, are left out."""
    from plotly.offline import get_plotlyjs

    shown = [
        Section(section.key, section.title, blocks)
        for section in sections
        if (blocks := [b for b in section.blocks if not isinstance(b, Chart) or b.views])
    ]
    own = _asset("page.js") + _asset("print.js")
    scripts = [get_plotlyjs().replace("</script", r"<\/script"), own]
    return (
        environment()
        .get_template("page.jinja")
        .render(
            title=title,
            subtitle=subtitle,
            footer=footer,
            sections=shown,
            base_layout=BASE_LAYOUT,
            style=Markup(_asset("page.css")),
            print_style=Markup(_asset("print.css")),
            scripts=[Markup(script) for script in scripts],
            script_hashes=" ".join(map(_allowance, scripts)),
        )
    )


@cache
def environment() -> Environment:
    made = Environment(
        loader=FunctionLoader(_asset), autoescape=True, undefined=StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    made.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    made.filters["kind"] = lambda block: type(block).__name__
    return made


def _asset(name: str) -> str:
    return (files("halfwidth.report") / "assets" / name).read_text("utf-8")


def _allowance(script: str) -> str:
    """The content security policy lets only these scripts run, and lets nothing be fetched."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
