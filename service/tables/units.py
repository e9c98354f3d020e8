"""Columns in different units, which can be neither added nor compared as they stand."""

import re
from dataclasses import dataclass

from engine.errors import ModelError
from service.tables import evidence, names
from service.tables.notation import CURRENCY
from service.tables.settings import OptionsReading, PortfolioReading, Reading
from service.tables.table import Column, Table
from service.tables.wording import listed, quoted, spelt, spelt_list, unaccented

_SCALES = {
    1e3: r"'?000'?s?|k|t|tsd|thousands?|tausend|milliers|miles|x ?1[,.]?000",
    1e6: r"m|mn|mm|mio|mln|mill?|millions?|millionen|millones|milioni",
    1e9: r"bn|mrd|md|billions?|milliarden|milliards",
}
_SCALE = "|".join(_SCALES.values())
_MONEY = rf"{CURRENCY}|euros?|dollars?"
_UNIT = re.compile(
    rf"(?:in |en )?(?P<before>{_MONEY})?[ _]?(?P<scale>{_SCALE})?\.?[ _]?(?:of |de |d')?"
    rf"(?P<after>{_MONEY})?",
    re.IGNORECASE,
)
_SAME = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "US$": "USD", "$": "USD"}
_SAME |= {"DOLLAR": "USD", "DOLLARS": "USD"}
_LONGEST = 100
_APART = 30
"""A ratio of sizes past which one column's stated thousands are not the other's too."""


@dataclass(frozen=True)
class _Unit:
    scale: float | None = None
    currency: str | None = None


def check_units(table: Table, reading: Reading, columns: list[Column]) -> None:
    """Ask for `scale=` where units differ. A fit of dependence is the same in any units."""
    if not isinstance(reading, PortfolioReading | OptionsReading):
        return
    scaled = {name for name, _ in reading.scale}
    columns = [c for c in columns if not any(_is_named(c, name, table) for name in scaled)]
    _check_ratios(columns)
    # In 'Line k, Line l, Line m' the letters are names.
    lettered = any(re.search(r"[ _][a-jln-su-z]$", c.heading, re.IGNORECASE) for c in columns)
    units = {column: _unit(column, lettered) for column in columns}
    scales = {unit.scale for unit in units.values()}
    if any(unit.currency and unit.scale for unit in units.values()):
        # Beside 'EUR m', a plain 'EUR' means whole euros.
        scales |= {1.0 for unit in units.values() if unit.currency and not unit.scale}
    stated = [column for column in columns if units[column].scale]
    bare = [column for column in columns if units[column].scale is None]
    is_apart = bool(stated and bare) and (
        min(map(evidence.size, bare)) > _APART * max(map(evidence.size, stated))
    )
    currencies = sorted({unit.currency for unit in units.values() if unit.currency})
    if len(currencies) > 1:
        odd = [column for column in columns if units[column].currency not in (None, currencies[0])]
        raise ModelError(
            f"The columns are in different units: {listed(currencies)}. Convert "
            f"{listed(column.name for column in odd)} to {currencies[0]} by sending each one's "
            f"rate of exchange, as in scale={spelt(odd[0].name)}:RATE, or pick columns in one "
            "unit with columns=.",
            "query",
            "scale",
        )
    if len(scales - {None}) > 1 or is_apart:
        factors = {column: units[column].scale or 1 for column in columns}
        least = min(factors.values())
        advice = "&".join(
            f"scale={spelt(column.name)}:{factor / least:.0f}"
            for column, factor in factors.items()
            if factor > least
        )
        base = min(factors, key=factors.__getitem__)
        raise ModelError(
            f"The columns seem to be in different units: {listed(map(_shown, columns), 6)}. To "
            f"bring all to the unit of {quoted(base.name)}, send {advice}. If they are in one "
            "unit already, send factors of 1.",
            "query",
            "scale",
        )


def _is_named(column: Column, name: str, table: Table) -> bool:
    try:
        return table.named(name, "scale") is column
    except ModelError:  # the column was scaled and then ignored
        return False


def _shown(column: Column) -> str:
    return f"{column.name} {column.unit}".strip()


def _unit(column: Column, lettered: bool) -> _Unit:
    """The unit in a column's brackets, its row of units or its last words, and its cells' sign."""
    heading = unaccented(column.heading[-_LONGEST:])
    pieces = re.split(r"[ _,]+", heading)
    texts = [*re.findall(r"[(\[]([^)\]]*)", heading), column.unit[:_LONGEST].strip("()[]")]
    for start in range(max(1, len(pieces) - 3), len(pieces)):
        ending = " ".join(pieces[start:])
        is_name = len(ending) == 1 and ending.isalpha() and (lettered or ending in "tTK")
        if not is_name and not pieces[start - 1][-1:].isdigit():
            texts.append(ending)
    signs = column.cells.currencies
    signed = _currency(next(iter(signs))) if len(signs) == 1 else None
    for text in filter(None, texts):
        found = _UNIT.fullmatch(text.strip())
        if found and any(found.groups()):
            scale = next(
                (
                    s
                    for s, form in _SCALES.items()
                    if re.fullmatch(form, found["scale"] or "", re.I)
                ),
                None,
            )
            money = found["before"] or found["after"]
            return _Unit(scale, _currency(money) if money else signed)
    return _Unit(None, signed)


def _currency(sign: str) -> str:
    return _SAME.get(sign.upper(), sign.upper())


def is_ratio(column: Column) -> bool:
    """Whether the heading or the cells say that the figures are ratios."""
    return bool(
        column.cells[0].endswith("%")
        or column.unit.strip("()[]") == "%"
        or re.search(r"[(\[](in )?%|[^\d ] ?%$", column.heading)
        or names.RATIOS.search(column.key)
    )


def _check_ratios(columns: list[Column]) -> None:
    ratios = [column for column in columns if is_ratio(column)]
    amounts = [column for column in columns if column not in ratios] if ratios else []
    if amounts and max(map(evidence.size, amounts)) > _APART * max(map(evidence.size, ratios)) / 3:
        raise ModelError(
            f"The columns are in different units: {listed(column.name for column in ratios)} in "
            f"ratios, and the rest in amounts. Send columns={spelt_list(c.name for c in amounts)} "
            f"for the amounts alone, or turn a ratio into one with "
            f"scale={spelt(ratios[0].name)}:PREMIUM.",
            "query",
            "columns",
        )
