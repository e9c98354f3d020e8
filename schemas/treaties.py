"""Reinsurance programs and their treaties."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine.errors import ModelError, located
from engine.reinsurance import program, treaty
from engine.reinsurance.subject import Band, Lines
from schemas.base import Fraction, Input, Name, NonNegative, Number, Positive
from schemas.copula import refuse_unknown


class ProfitShare(Input):
    """The reinsurer returns `rate * max(0, below - ceded loss)` at the end."""

    rate: Fraction
    """The share of the favourable difference that is returned."""
    below: NonNegative | None = None
    """The ceded loss under which there is a profit to share; by default its expected value."""


class LossCorridor(Input):
    """The insurer keeps part of the ceded loss between two ratios to the treaty's premium."""

    from_loss_ratio: NonNegative
    """The ceded loss ratio at which the corridor starts."""
    to_loss_ratio: Positive
    """The ratio at which it ends."""
    share: Fraction = 1.0
    """The insurer's share of the loss in the corridor."""

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.to_loss_ratio <= self.from_loss_ratio:
            raise ValueError("The corridor is empty. Set to_loss_ratio above from_loss_ratio.")
        return self


class SlidingScale(Input):
    """A commission that depends on the ceded loss ratio: straight between points, level beyond."""

    loss_ratios: Annotated[tuple[NonNegative, ...], Field(min_length=2, max_length=100)]
    """Ceded loss ratios, rising."""
    commissions: Annotated[tuple[Fraction, ...], Field(min_length=2, max_length=100)]
    """The final commission at each, as a share of the treaty's premium."""

    @model_validator(mode="after")
    def _is_a_scale(self) -> Self:
        if len(self.commissions) != len(self.loss_ratios):
            raise ValueError("Send one commission for each loss ratio.")
        if any(after <= before for before, after in pairwise(self.loss_ratios)):
            raise ValueError("Send the loss ratios in rising order, each once.")
        return self


class Treaty(Input):
    """A cover. With no attachment and no limit it is a quota share."""

    basis: Literal["aggregate", "occurrence"] = "aggregate"
    """Whether the layer applies to the year's loss or to each claim."""
    attachment: NonNegative = 0.0
    """The loss at which the layer starts."""
    limit: NonNegative | None = None
    """The width of the layer, before `share`; unlimited by default."""
    share: Fraction = 1.0
    """The reinsurer's participation."""
    premium: NonNegative | None = None
    """The premium for that share. By default a quota share takes its share of the subject's."""
    premium_rate: NonNegative | None = None
    """In place of `premium`: a fraction of the subject premium."""
    risk_load: Number = 0.0
    """A further amount paid to the reinsurer at time 0."""
    lines: Annotated[list[Name], Field(min_length=1)] | None = None
    """The portfolio's lines that it covers; all by default."""
    aggregate_deductible: NonNegative = 0.0
    """How much of the year's loss in the layer the insurer keeps first."""
    aggregate_limit: NonNegative | None = None
    """The most that the layer pays in the year, before `share`."""
    reinstatements: Annotated[tuple[NonNegative, ...], Field(max_length=1000)] | None = None
    """One premium rate each, pro rata to amount; 0 is free. Unlimited and free by default."""
    ceding_commission: Fraction = 0.0
    """The share of the premium that the reinsurer allows back as it is paid."""
    sliding_scale: SlidingScale | None = None
    """The final commission. Its difference from `ceding_commission` is settled at the end."""
    loss_corridor: LossCorridor | None = None
    """A band of the ceded loss that the insurer keeps."""
    profit_share: ProfitShare | None = None
    """A return of premium after a good year."""
    inuring: Annotated[int, Field(strict=True, ge=0, le=1_000_000)] | None = None
    """Its place in the order. Treaties with the same number see the same loss, and later ones see
    what those leave. By default 1 on the basis `occurrence` and 2 on `aggregate`."""

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if self.premium is not None and self.premium_rate is not None:
            raise ValueError("Send premium or premium_rate, not both.")
        if (self.loss_corridor or self.sliding_scale) and not (self.premium or self._rate):
            raise ValueError("Loss ratios are ratios to the treaty's premium: send a premium.")
        return self

    @property
    def is_unpriced(self) -> bool:
        return self.premium is None and self.premium_rate is None and not self._is_quota_share

    @property
    def _is_quota_share(self) -> bool:
        return self.attachment == 0 and self.limit is None and self.aggregate_deductible == 0

    @property
    def _rate(self) -> float:
        if self.premium_rate is not None:
            return self.premium_rate
        return self.share if self.premium is None and self._is_quota_share else 0.0

    def resolve(self, positions: Mapping[str, int] | None) -> treaty.Treaty:
        """`positions` places the portfolio's lines; it is None for paths."""
        scale, corridor, profit = self.sliding_scale, self.loss_corridor, self.profit_share
        return treaty.Treaty(
            lines=self._lines(positions),
            per_occurrence=self.basis == "occurrence",
            layer=_band(self.attachment, self.limit),
            annual=_band(self.aggregate_deductible, self.aggregate_limit),
            share=self.share,
            premium=self.premium or 0.0,
            premium_rate=self._rate,
            risk_load=self.risk_load,
            reinstatements=self.reinstatements,
            ceding_commission=self.ceding_commission,
            sliding_scale=treaty.SlidingScale(**dict(scale)) if scale else None,
            corridor=treaty.Corridor(**dict(corridor)) if corridor else None,
            profit_share=treaty.ProfitShare(**dict(profit)) if profit else None,
            inuring=self.inuring,
        )

    def _lines(self, positions: Mapping[str, int] | None) -> Lines:
        if positions is not None:
            refuse_unknown(self.lines or (), tuple(positions), "lines")
            return frozenset(positions[name] for name in self.lines or positions)
        if self.lines:
            raise ModelError("Paths have no lines. Remove `lines`, or send a portfolio.", "lines")
        if self.basis == "occurrence":
            raise ModelError(
                "A per-occurrence treaty needs single claims, and paths hold only yearly totals. "
                "Use the basis 'aggregate', or send a portfolio with frequency and severity.",
                "basis",
            )
        return frozenset([0])


class Program(Input):
    """Treaties bought together: one option for the insurer."""

    name: Name
    """A name of its own."""
    treaties: Annotated[list[Treaty], Field(max_length=100)]
    """They apply in `inuring` order: by default, aggregate ones net of occurrence ones."""

    def resolve(self, positions: Mapping[str, int] | None) -> program.Program:
        return program_of(self.treaties, positions, self.name)


def program_of(
    treaties: Sequence[Treaty], positions: Mapping[str, int] | None, name: str = ""
) -> program.Program:
    """A portfolio's own treaties have no `name`."""
    resolved, empty = [], program.Program(name, ())
    for position, terms in enumerate(treaties):
        try:
            with located("treaties", position):
                resolved.append(terms.resolve(positions))
        except ModelError as error:
            message = f"Treaty {position} of {empty.owner}: {error}"
            raise ModelError(message, *error.location) from None
    return program.Program(name, tuple(resolved))


def _band(attachment: float, limit: float | None) -> Band:
    return Band(attachment, inf if limit is None else limit)
