"""Other views of a book's dependence, in full or by the shorthands of Isaacs' stress tests."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Tag, model_validator

from engine.aggregation.portfolio import Portfolio
from engine.dependence.matching import gaussian_like
from engine.errors import ModelError, located
from engine.workers import Workers
from schemas.base import Input, Name, Number
from schemas.copula import Copula, refuse_unknown

Shift = Annotated[
    Annotated[Number, Tag("number")] | Annotated[list[Number], Tag("list")],
    Discriminator(lambda sent: "list" if isinstance(sent, list) else "number"),
]
_NOTABLE_MOVE = 1e-4


class Alternative(Input):
    """A copula to try in place of the portfolio's. Groups and mixing stay as they are."""

    name: Name
    """A name for its result."""
    copula: Copula | None = None
    """The copula in full."""
    stress: Literal["independent", "gaussian"] | None = None
    """In its place: no copula, or the Gaussian with the same rank correlations."""
    shift: Shift | None = None
    """In its place: an amount to add to every theta or correlation, or one for each link."""

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(form is not None for form in (self.copula, self.stress, self.shift)) != 1:
            raise ValueError(f"Give '{self.name}' exactly one of `copula`, `stress` and `shift`.")
        return self

    def resolve(
        self, portfolio: Portfolio, own: Copula | None, workers: Workers
    ) -> tuple[Portfolio, list[str]]:
        """The book under this alternative, and warnings; `own` is the book's copula as sent."""
        names, warnings = tuple(portfolio.position), []
        if self.copula is not None:
            with located("copula"):
                copula = self.copula.resolve(names)
                refuse_unknown(copula.lines, names, "lines")
            return replace(portfolio, copula=copula), []
        if self.stress == "independent":
            return replace(portfolio, copula=None), []
        field = "stress" if self.stress else "shift"
        if own is None or portfolio.copula is None:
            raise ModelError("The portfolio has no copula to change. Send `copula` instead.", field)
        try:
            if self.shift is None:
                copula, moved = gaussian_like(portfolio.copula, workers)
                if moved > _NOTABLE_MOVE:
                    warnings.append(
                        "no Gaussian copula has these rank correlations, so the nearest was used; "
                        f"it moves a correlation by {moved:.2g}."
                    )
            else:
                copula = own.shifted(self.shift, warnings).resolve(names)
            book = replace(portfolio, copula=copula)
        except ModelError as error:
            raise ModelError(str(error), field) from None
        return book, [f"'{self.name}': {warning}" for warning in warnings]
