"""Subtotals on the wire, and the copulas that stand at each place in their tree."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from engine.aggregation.portfolio import Line, Portfolio
from engine.aggregation.subtotals.tree import Subtotals
from engine.dependence import base
from engine.errors import ModelError, located
from schemas.base import Input, Name
from schemas.copula import Copula, refuse_unknown


class Subtotal(Input):
    """A part of the book, whose annual total a copula can join whatever its lines are."""

    name: Name
    """Unique among the lines and the subtotals."""
    lines: Annotated[list[Name], Field(min_length=1)]
    """Its members: lines or other subtotals, each named at most once in the book."""
    copula: Copula | None = None
    """Joins its members; by default all of them."""


def tree_of(subtotals: Sequence[Subtotal], lines: Sequence[Line]) -> Subtotals:
    if not subtotals:
        return Subtotals()
    sent = ((subtotal.name, tuple(subtotal.lines)) for subtotal in subtotals)
    with located("subtotals"):
        return Subtotals.checked(sent, dict.fromkeys(line.name for line in lines))


def resolved_copulas(
    book: Portfolio, own: Copula | None, subtotals: Sequence[Subtotal] = ()
) -> list[base.Copula | None]:
    """The book's own copula, and then each subtotal's."""
    copulas = [_resolved(own, book, None)]
    for index, subtotal in enumerate(subtotals):
        with located("subtotals", index):
            copulas.append(_resolved(subtotal.copula, book, subtotal.name))
    return copulas


def _resolved(sent: Copula | None, book: Portfolio, subtotal: str | None) -> base.Copula | None:
    if sent is None:
        return None
    tree = book.subtotals
    members = tree.at_top(book.position) if subtotal is None else tree.members[subtotal]
    with located("copula"):
        copula = sent.resolve(members)
        for name in copula.lines:
            is_known = name in book.position or name in tree.members
            if is_known and tree.parents.get(name) != subtotal:
                owner = "The book's copula" if subtotal is None else f"The copula of '{subtotal}'"
                raise ModelError(
                    f"{owner} joins '{name}', which is {tree.place(name)}. It can join only "
                    f"{base.listed(members)}: name one of those, or move '{name}' beside them.",
                    "lines",
                )
        refuse_unknown(copula.lines, members, "lines")
    book.over_copies(copula)
    return copula
