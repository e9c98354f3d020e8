"""A treaty's terms: what it pays, and what is paid for it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats, floats
from engine.errors import ModelError
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.subject import Band, Lines, Subject


class ProfitShare(NamedTuple):
    """Returns rate * max(0, below - ceded loss). `below` is the expected ceded loss if None."""

    rate: float
    below: float | None = None


class Corridor(NamedTuple):
    """The insurer keeps `share` of the ceded loss between two ratios to the treaty's premium."""

    from_loss_ratio: float
    to_loss_ratio: float
    share: float = 1.0


class SlidingScale(NamedTuple):
    """The final commission rate at each ceded loss ratio: straight between, level beyond."""

    loss_ratios: tuple[float, ...]
    commissions: tuple[float, ...]


@dataclass(frozen=True)
class Treaty:
    """The terms apply in this order: `layer`, `annual`, `share`, `corridor`.

    The layer applies to each claim if `per_occurrence`, and otherwise to the year's loss. The
    premium is for the share placed: `premium` plus `premium_rate` times the subject premium.
    """

    lines: Lines
    per_occurrence: bool = False
    layer: Band = Band()  # noqa: RUF009 (a Band is immutable)
    annual: Band = Band()  # noqa: RUF009
    share: float = 1.0
    premium: float = 0.0
    premium_rate: float = 0.0
    risk_load: float = 0.0
    reinstatements: tuple[float, ...] | None = None
    ceding_commission: float = 0.0
    sliding_scale: SlidingScale | None = None
    corridor: Corridor | None = None
    profit_share: ProfitShare | None = None

    def __post_init__(self) -> None:
        if self.reinstatements and not self.per_occurrence:
            raise ModelError(
                "An aggregate cover is used once, so it has nothing to reinstate. Remove "
                "`reinstatements`, or set `basis` to 'occurrence'.",
                "reinstatements",
            )
        if self.reinstatements is not None and self.per_occurrence and self.layer.limit == np.inf:
            raise ModelError("Reinstatements restore a limit: send `limit` too.", "reinstatements")

    @property
    def annual_cover(self) -> Band:
        """The part of the year's layer loss that is covered. n reinstatements give n + 1 limits."""
        if not self.per_occurrence:
            most = max(self.layer.limit - self.annual.attachment, 0.0)
        elif self.reinstatements is None:
            most = np.inf
        else:
            most = (len(self.reinstatements) + 1) * self.layer.limit
        return Band(self.annual.attachment, min(self.annual.limit, most))

    @property
    def unlimited_share(self) -> float:
        """The share it takes of one claim that grows without bound."""
        return self.share if self.layer.limit == self.annual_cover.limit == np.inf else 0.0

    def cede(self, in_layer: Floats, subject: Subject, flow: CashFlow) -> tuple[Floats, Account]:
        """The recoveries to date and the reinsurer's account, from the layer's loss to date."""
        premiums = self.premium * subject.premium_timing(self.lines)
        premiums = premiums + self.premium_rate * subject.premium(self.lines)
        premium = premiums.sum(axis=0)
        covered = self.annual_cover.part_of(in_layer)
        recovered = self.share * covered
        if self.corridor:
            start, end, kept = self.corridor
            base = np.maximum(premium, 0.0)
            recovered -= kept * np.clip(recovered - start * base, 0.0, (end - start) * base)

        account = flow.account(recovered, premiums, self.ceding_commission)
        discounts = flow.discounts(len(recovered))
        account = _with_premium(account, self.risk_load, self.risk_load)
        if self.reinstatements:
            due = np.diff(premium * self._reinstatement_rate(covered), axis=0, prepend=0.0)
            account = _with_premium(account, due.sum(axis=0), discounts[1:] @ due)
        if self.sliding_scale:
            ratio = account.loss / np.maximum(premium, 1e-100)
            adjustment = (np.interp(ratio, *self.sliding_scale) - self.ceding_commission) * premium
            expense = account.present_expense + discounts[-1] * adjustment
            account = replace(account, present_expense=expense)
        return recovered, account

    def share_profit(self, account: Account, weights: Floats | None, discount: float) -> Account:
        """The account once the profit share is returned, which waits for all the scenarios."""
        if self.profit_share is None:
            return account
        rate, below = self.profit_share
        if below is None:
            below = float(np.average(account.loss, weights=weights))
        refund = rate * np.maximum(below - account.loss, 0.0)
        return _with_premium(account, -refund, -discount * refund)

    def _reinstatement_rate(self, covered: Floats) -> Floats:
        """Premium due, per unit of the treaty's: each rate, pro rata to the limit it restores."""
        limit, rates = self.layer.limit, self.reinstatements or ()
        restored = np.minimum(covered, max(self.annual_cover.limit - limit, 0.0))
        due = np.cumsum([0.0, *rates])
        return floats(np.interp(restored, limit * np.arange(len(due)), due))


def _with_premium(account: Account, amount: Floats | float, present: Floats | float) -> Account:
    return replace(
        account,
        premium=account.premium + amount,
        present_premium=account.present_premium + present,
    )
