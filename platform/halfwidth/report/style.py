"""The look of every chart. Figures are plotly.js's own JSON: ``data`` and ``layout``."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from halfwidth.core.streams import printable

Figure = dict[str, Any]
Trace = dict[str, Any]

INK, MUTED, RULE, SHADE = "#1c2430", "#5d6775", "#e4e7eb", "rgba(93,103,117,0.13)"
PALETTE = (
    "#1f5fa8", "#d9730d", "#11866f", "#c23b4e", "#7454b3",
    "#3fa7d6", "#8c6239", "#d16bb0", "#8a9a1b", "#4a5568",
)  # fmt: skip
DIVERGING = [[0, PALETTE[3]], [0.5, "#ffffff"], [1, PALETTE[0]]]
GUIDE = {"color": MUTED, "width": 1, "dash": "dot"}
_DASHES = ("solid", "dash", "dot", "dashdot")
_AXIS = {
    "gridcolor": RULE,
    "zerolinecolor": "#aab1bb",
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 12}},
}
BASE_LAYOUT = {
    "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "color": MUTED},
    "colorway": PALETTE,
    "margin": {"l": 8, "r": 12, "t": 12, "b": 8},
    "xaxis": _AXIS,
    "yaxis": {**_AXIS, "ticklabelstandoff": 4},
    "hovermode": "closest",
    "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "namelength": -1},
    "legend": {
        "orientation": "h",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "maxheight": 140,
        "itemsizing": "constant",
        "font": {"color": INK},
    },
}
# Plotly reads tags, entities and %{variables} in any label.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;"})


def label(text: str) -> str:
    """A user's text, safe as a trace name, tick, title or hover text."""
    return printable(text).translate(_ENTITIES)


def series_line(position: int) -> dict[str, Any]:
    """Forty different lines: ten colours, then the same again dashed."""
    round_, colour = divmod(position, len(PALETTE))
    return {"color": PALETTE[colour], "dash": _DASHES[round_ % len(_DASHES)], "width": 1.6}


def faint(colour: str) -> str:
    """From #rrggbb. An older plotly refuses a hex colour with an alpha."""
    return "rgba({},{},{},0.2)".format(*bytes.fromhex(colour[1:]))


def values(numbers: Iterable[float | None]) -> list[float | None]:
    """Five significant digits keep the page small; what is not finite becomes a gap."""
    return [float(f"{x:.5g}") if x is not None and math.isfinite(x) else None for x in numbers]


def hover(body: str) -> str:
    """A hover template headed by the trace's name, which is never pasted into the template."""
    return f"<b>%{{fullData.name}}</b><br>{body}<extra></extra>"


def axis(title: str = "", tickformat: str = "", **more: Any) -> dict[str, Any]:
    return {"title": {"text": label(title)}, "tickformat": tickformat, **more}


def figure(
    traces: Sequence[Trace], x: dict[str, Any], y: dict[str, Any], height: int = 340, **more: Any
) -> Figure:
    """``height`` is without the legend, for which the page adds room."""
    layout = {"xaxis": x, "yaxis": y, "height": height, "showlegend": True, **more}
    return {"data": list(traces), "layout": layout}
