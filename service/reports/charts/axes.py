"""Scales and labels that read well."""

from collections.abc import Callable, Sequence
from unicodedata import east_asian_width

from matplotlib.axis import Axis as DrawnAxis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from service.reports.charts import Axis
from service.reports.styles import magnitude
from service.reports.text import visible

_LONGEST_LABEL = 32
_INCHES_A_LETTER = 0.076
_MOST_FINE_YEARS = 20_000
"""Past it, the labels at each 2 and 5 would run together."""
_STEPS = [1, 2, 2.5, 5, 10]


def scale(drawn: DrawnAxis, axis: Axis) -> None:
    """Give an axis its ticks and its label, once its data are in. Millions go in the label."""
    low, high = drawn.get_view_interval()
    label = axis.label
    if axis.scale == "shape":
        drawn.set_major_locator(NullLocator())
    elif axis.scale == "odds":
        _logarithmic(
            drawn, (1, 5) if high > 100 * low else (1, 2, 5), lambda p: f"1 in {1 / p:,.0f}"
        )
    elif axis.scale == "years":
        _logarithmic(drawn, (1,) if high > _MOST_FINE_YEARS else (1, 2, 5), lambda t: f"{t:,.0f}")
        label += " (logarithmic)"
    elif axis.scale == "log amount":
        _logarithmic(drawn, (1,), _round_amount)
        label += " (logarithmic)"
    else:
        size, word = magnitude(max(-low, high) / 2)
        size, unit = (0.01, "%") if axis.scale == "percent" else (size, "")
        label += f" ({word}s)" if word else ""
        drawn.set_major_locator(MaxNLocator(7, steps=_STEPS))
        drawn.set_major_formatter(FuncFormatter(lambda at, _: f"{at / size + 0.0:,.9g}{unit}"))
    drawn.set_label_text(label)


def _logarithmic(drawn: DrawnAxis, steps: Sequence[int], words: Callable[[float], str]) -> None:
    drawn.set_major_locator(LogLocator(subs=steps, numticks=8 if len(steps) == 1 else 20))
    drawn.set_minor_locator(NullLocator())
    drawn.set_major_formatter(FuncFormatter(lambda at, _: words(at)))


def _round_amount(amount: float) -> str:
    size, word = magnitude(amount * 1.001)
    return f"{amount / size:,g} {word}".strip()


def short(name: str) -> str:
    """A name that fits beside an axis. Its middle goes, since names often differ at the end."""
    name = visible(name)
    keep = len(name) * _LONGEST_LABEL // max(_letters(name), _LONGEST_LABEL)
    return name if keep == len(name) else f"{name[: keep - 1 - keep // 3]}…{name[-(keep // 3) :]}"


def inches(labels: Sequence[str]) -> float:
    """The room for the longest label. The reader's browser picks the font, so this is a guess."""
    return 0.2 + _INCHES_A_LETTER * max(map(_letters, labels))


def _letters(text: str) -> int:
    return (
        sum(2 if east_asian_width(c) in "WF" else 1 for c in text)
        + sum(map(str.isupper, text)) // 3
    )
