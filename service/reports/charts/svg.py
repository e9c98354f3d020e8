"""A chart as SVG to set within a page."""

import warnings
from dataclasses import dataclass
from io import BytesIO
from threading import Lock
from typing import Any
from xml.etree import ElementTree

import matplotlib.style
from markupsafe import Markup

from service.reports.charts import Chart
from service.reports.charts.drawing import Key, draw
from service.reports.text import visible

_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a name such as "$5m xs $5m" is not a formula
    "svg.fonttype": "none",  # text stays text, so the reader's fonts supply every script
    "font.size": 9.5,
    "axes.axisbelow": True,
    "axes.edgecolor": "#9aa3ad",
    "axes.labelcolor": "#1c2733",
    "axes.labelpad": 7,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.unicode_minus": False,
    "axes.xmargin": 0.02,
    "figure.facecolor": "none",
    "grid.color": "#e6e9ed",
    "xtick.color": "#3d4854",
    "xtick.major.size": 0,
    "xtick.major.pad": 5,
    "ytick.color": "#3d4854",
    "ytick.major.size": 0,
    "ytick.major.pad": 5,
}
_SETTINGS_LOCK = Lock()
"""Matplotlib's settings are global."""


@dataclass(frozen=True)
class Picture:
    """A chart, ready for the template."""

    title: str
    note: str
    svg: Markup
    keys: list[Key]

    @classmethod
    def of(cls, chart: Chart, number: int) -> "Picture":
        """`number` keeps ids apart within a report, and the same from run to run."""
        written = BytesIO()
        settings: list[Any] = ["default", _SETTINGS | {"svg.hashsalt": str(number)}]
        with _SETTINGS_LOCK, matplotlib.style.context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            drawing = draw(chart)
            drawing.figure.savefig(written, format="svg")
        note = visible(f"{chart.note} {drawing.omission}".strip())
        return cls(chart.title, note, _inline(written.getvalue(), chart.title), drawing.keys)


def _inline(document: bytes, title: str) -> Markup:
    """The drawing alone, with attributes in place of styles, which a strict page would block."""
    root = ElementTree.fromstring(document)
    for element in root.iter():
        element.tag = _local(element.tag)
        element[:] = [part for part in element if _local(part.tag) not in ("metadata", "style")]
        attributes = {_local(name): value for name, value in element.attrib.items()}
        for rule in attributes.pop("style", "").split(";"):
            name, _, value = rule.strip().partition(":")
            if name and not name.startswith(("font", "white-space")):  # report.css sets these
                attributes[name] = value.strip()
        if element.tag == "g":
            attributes.pop("id", None)
        element.attrib = attributes
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": title}
    return Markup(ElementTree.tostring(root, encoding="unicode"))


def _local(name: str) -> str:
    return name.rpartition("}")[2]
