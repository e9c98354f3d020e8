"""Secondary uncertainty: the columns of deviations and exposures, and whose loss each describes.

RMS gives an independent and a correlated deviation and an exposed value. Oasis gives one deviation
and `MaxLoss`, on which its own tools scale a beta. Verisk names both after a perspective, as in
`GrossSD` and `GrossMaxLoss`.
"""

import re
from dataclasses import dataclass

import numpy as np

from engine.arrays import Floats, Integers
from engine.errors import ModelError
from service.tables import names
from service.tables.catastrophe import LOSSES, SPREADS, is_detail, note_spread
from service.tables.settings import PortfolioReading
from service.tables.table import Column, Table
from service.tables.views import view_of
from service.tables.wording import key, listed, quoted, spelt

Losses = dict[str, Floats]
"""The means, and any deviations and exposures, under their names in a line."""

_SD = (
    "(?:standarddeviation|std(?:dev(?:iation)?)?|stdev|sdev|sd|standardabweichung|ecarttype"
    "|desviacion(?:estandar)?)"
)
_CORRELATED, _INDEPENDENT = "(?:corr?|correlated)", "(?:ind|indep|independent)"
_TAGS = {
    "correlated": f"{_CORRELATED}{_SD}|{_SD}(?:c|{_CORRELATED})",
    "independent": f"{_INDEPENDENT}{_SD}|{_SD}(?:i|{_INDEPENDENT})",
    "whole": f"(?:total)?{_SD}",
    "maximum": "max|maximum",
    "exposed": "exp|(?:exp|exposed|exposure)value|exposure|tiv|totalinsuredvalue|suminsured",
    "impacted": "maximpactedexposure",
    "footprint": "footprintexposure",
}
_PATTERNS = [
    (kind, re.compile(form.format(tag)))
    for kind, tag in _TAGS.items()
    for form in ("(.*?)(?:{})", "(?:{})(.*)")
]
_BOUNDS = ("maximum", "exposed", "impacted", "footprint")
"""What may bound a loss, the tightest first."""
_DEVIATIONS = _TAGS.keys() - _BOUNDS
_PARTS = {"std_dev": "independent", "correlated_std_dev": "correlated"}
_SINGLE_PRECISION = 1e-6
"""Oasis adds in single precision, so a total loss may pass its bound by a few parts in 1e7."""
SPREAD_ROLES = {
    "std_dev": "std_devs",
    "correlated_std_dev": "correlated_std_devs",
    "exposure": "exposures",
}
"""Each column's role, which is also the parameter that names it, and its list in a line."""


@dataclass(frozen=True)
class Description:
    """What a column says, and of which loss: 'GrossSD' is the whole deviation of 'gross'."""

    kind: str
    stem: str


def _stem(key: str) -> str:
    return "" if key in LOSSES else re.sub("loss(es)?|mean", "", key)


def describing_columns(table: Table) -> dict[Column, Description]:
    """The deviations and bounds: each is named so alone, or after another column."""
    stems = {"", *(_stem(key(name)) for name in table.account.names.values())}
    found: dict[Column, Description] = {}
    for column in table.columns:
        says_loss = "loss" in column.key
        for kind, pattern in _PATTERNS:
            match = pattern.fullmatch(_stem(column.key))
            fits = kind not in _BOUNDS or says_loss == (kind == "maximum")  # not 'Exp loss'
            if match and match[1] in stems and fits:
                found.setdefault(column, Description(kind, match[1]))
    return found


def unused_spreads(table: Table) -> list[Column]:
    """The deviations that are not all 0, and yet were given no role."""
    deviations = [c for c, about in describing_columns(table).items() if about.kind in _DEVIATIONS]
    return [
        column
        for column in table.columns
        if column.position not in table.account.roles
        and (column.key in SPREADS or column in deviations)
        and (column.cells.values > 0).any()
    ]


def uncertainties(
    table: Table, losses: dict[Column, Floats], reading: PortfolioReading
) -> list[dict[str, Floats]]:
    """For each column of means, its deviations and exposures as a line takes them."""
    described = describing_columns(table)
    found: list[dict[str, Floats]] = [{} for _ in losses]
    if reading.secondary_uncertainty:
        by_stem: dict[str, dict[str, list[Column]]] = {}
        for column, about in described.items():
            if column not in losses and column.has_numbers:
                by_stem.setdefault(about.stem, {}).setdefault(about.kind, []).append(column)
        bare = by_stem.get("", {}) if _has_one_loss(table, list(losses), described) else {}
        for lists, (loss, means) in zip(found, losses.items(), strict=True):
            roles = _roles(table, bare | by_stem.get(_stem(loss.key), {}), reading, len(losses))
            lists |= _lists(table, loss, means, roles, reading)
    table.note_unused(c for c in described if c.position not in table.account.roles)
    if not reading.secondary_uncertainty:
        note_spread(table, unused_spreads(table))
    elif not any(lists.keys() - {"exposures"} for lists in found):
        note_spread(table, unused_spreads(table), " If it is this loss's, name it with std_dev=.")
    return found


def grouped(losses: Losses, group: Integers) -> Losses:
    """Each group's loss: independent deviations add in squares, and all else adds plainly."""
    return {
        field: np.sqrt(np.bincount(group, values**2))
        if field == "std_devs"
        else np.bincount(group, values).astype(np.float64)
        for field, values in losses.items()
    }


def _has_one_loss(table: Table, losses: list[Column], described: dict[Column, Description]) -> bool:
    """Whether a bare 'StdDev' can only be this loss's. Beside 'Gross' and 'Net' it cannot."""
    return len(losses) == 1 and not any(
        column.has_numbers and (names.is_amount(column.heading) or view_of(column.heading))
        for column in table.without([*losses, *described]).columns
        if not is_detail(column) and column.position not in table.account.roles
    )


def _roles(
    table: Table, offered: dict[str, list[Column]], reading: PortfolioReading, losses: int
) -> dict[str, Column]:
    """The column in each role: the one that a parameter names, or else one of those offered."""

    def first(*kinds: str) -> list[Column]:
        each = (offered.get(kind, []) for kind in kinds)
        filled = (c for c in each if any((column.cells.values > 0).any() for column in c))
        return next(filled, [])

    usual = {
        "std_dev": first("independent") if first("correlated") else first("independent", "whole"),
        "correlated_std_dev": first("correlated"),
        "exposure": first(*_BOUNDS),
    }
    whole, is_told = first("whole"), reading.std_dev or reading.correlated_std_dev
    if whole and first("correlated") and not offered.get("independent") and not is_told:
        raise ModelError(
            f"Beside a correlated deviation, {quoted(whole[0].name)} may be the independent one "
            f"or the sum of both. Send std_dev={spelt(whole[0].name)}, with "
            "correlated_std_dev=none if it is the sum.",
            "query",
            "std_dev",
        )
    roles = {}
    for role, columns in usual.items():
        name = getattr(reading, role)
        if name is None and len(columns) > 1:
            raise ModelError(
                f"Columns {listed(c.name for c in columns)} mean the same. Name one with {role}=.",
                "query",
                role,
            )
        column = table.chosen(name, role) if name else next(iter(columns), None)
        if column and name and losses > 1:
            raise ModelError(
                f"{role}= describes one column of losses, and there are {losses}. Pick one with "
                "columns=, or name each after its loss, as in 'Wind SD' and 'Wind exposure'.",
                "query",
                role,
            )
        if column:
            roles[role] = column
        elif name is None and role in _PARTS:  # all 0, which is as good as read
            table.assign(role, *offered.get(_PARTS[role], []))
    return roles


def _lists(
    table: Table, loss: Column, means: Floats, roles: dict[str, Column], reading: PortfolioReading
) -> dict[str, Floats]:
    factors = {table.position_of(name): factor for name, factor in reading.scale}
    bound = roles.get("exposure")
    is_certain = not roles.keys() - {"exposure"}
    if bound and is_certain and not reading.exposure and not bound.cells.numeric.all():
        return {}
    lists = {}
    for role, column in roles.items():
        values = _figures(column, role, reading)
        # A loss that is brought to another unit takes its deviation and exposure with it.
        factor = 1.0 if column.position in factors else factors.get(loss.position, 1.0)
        lists[SPREAD_ROLES[role]] = values * factor
    if bound:
        is_above = means > lists["exposures"] * (1 + _SINGLE_PRECISION)
        if is_above.any() and is_certain and not reading.exposure:
            table.warnings.append(
                f"In row {loss.rows[is_above.argmax()] + 1}, {quoted(loss.name)} is above "
                f"{quoted(bound.name)}. The losses are certain, so no exposure was used."
            )
            return {}
        if is_above.any():
            raise _above_exposure(table, loss, bound, int(is_above.argmax()))
        lists["exposures"] = np.maximum(lists["exposures"], means)
    for role, column in roles.items():
        table.assign(role, column)
    if not is_certain:
        deviations = " plus ".join(quoted(c.name) for r, c in roles.items() if r != "exposure")
        law = f"a beta up to {quoted(bound.name)}" if bound else "a gamma"
        table.warnings.append(
            f"Each loss in {quoted(loss.name)} is {law}, with the deviation {deviations}. "
            "secondary_uncertainty=false takes it as certain."
        )
    return lists


def _figures(column: Column, role: str, reading: PortfolioReading) -> Floats:
    if role == "exposure":
        return column.complete("Fill it in, or send exposure=none to make every loss a gamma.")
    if reading.blank == "zero":
        values = np.nan_to_num(column.numbers())
    else:
        values = column.complete("Fill it in, or send blank=zero to take such losses as certain.")
    column.refuse(values < 0, "is negative. Send a deviation of 0 or more.")
    return values


def _above_exposure(table: Table, loss: Column, bound: Column, row: int) -> ModelError:
    events = [c for c in table.columns if table.account.roles.get(c.position) == "event"]
    whose = f" of event {quoted(events[0].cells[row])}" if events else ""
    return loss.refusal(
        row,
        f"the mean loss{whose}, {loss.cells[row]}, is above its exposure in {quoted(bound.name)}, "
        f"{bound.cells[row]}. Mend the row, or send exposure=none to make every loss a gamma, or "
        "secondary_uncertainty=false to take each as certain.",
    )
