"""Programs side by side: each party's position, and dominance from both sides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.arrays import EPSILON
from engine.caching import cached_property
from engine.dominance.bootstrap import Draws
from engine.dominance.comparison import Comparison, Option
from engine.dominance.shifts import Shifts, shifts
from engine.errors import ModelError
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.ledger import Ledger
from engine.reinsurance.program import Program
from engine.reinsurance.treaty import Treaty
from engine.workers import Workers

GROSS = "gross"

LoadRange = tuple[float, float]


class Party(NamedTuple):
    """One side of one program."""

    account: Account
    npv: Option
    tail_index: float
    """Moments of its loss of this order and above are infinite."""


@dataclass(frozen=True, eq=False)
class Study:
    ledger: Ledger
    programs: Sequence[Program]
    flow: CashFlow
    tail_indices: Sequence[float]
    """Of each line's annual loss."""
    workers: Workers

    def __post_init__(self) -> None:
        if self.flow.capital_multiple > 0 and min(self.tail_indices) <= 1:
            raise ModelError(
                "The expected loss is infinite, and so is any multiple of it. Give the "
                "heavy-tailed line a limit, or set capital_multiple to 0.",
                *("cash_flow", "capital_multiple"),
            )
        for position, program in enumerate(self.programs):
            for k, treaty in enumerate(program.treaties):
                terms = treaty.profit_share
                if terms and terms.below is None and self._has_no_mean(treaty):
                    raise ModelError(
                        f"Treaty {k} of program '{program.name}' has an infinite expected loss, "
                        "so its profit share has no default. Send `below`, or a limit.",
                        *("programs", position, "treaties", k, "profit_share"),
                    )

    @cached_property
    def gross(self) -> Party:
        account = self.ledger.gross
        return self._party(GROSS, account, [1.0] * len(self.tail_indices), [account])

    @cached_property
    def sides(self) -> list[tuple[Party, Party]]:
        """The reinsurer and the insurer under each program. Together they make the gross."""
        sides = []
        for position, program in enumerate(self.programs):
            self.workers.checkpoint()
            ceded = self.ledger.total(self.ledger.settled(position, program, self.flow))
            shares = [program.unlimited_share(line) for line in range(len(self.tail_indices))]
            sources = [self.ledger.gross, ceded]
            reinsurer = self._party(program.name, ceded, shares, sources)
            net = self._party(program.name, sources[0] - ceded, [1 - s for s in shares], sources)
            sides.append((reinsurer, net))
        return sides

    @cached_property
    def insurer(self) -> Comparison:
        return Comparison([self.gross.npv, *(net.npv for _, net in self.sides)], self.workers)

    @cached_property
    def reinsurer(self) -> Comparison:
        return Comparison([reinsurer.npv for reinsurer, _ in self.sides], self.workers)

    def treaty_parts(self, position: int) -> list[tuple[float, float, float]]:
        """Each treaty's expected loss, its expected premium and the chance that it is hit."""
        program = self.programs[position]
        accounts = self.ledger.settled(position, program, self.flow)
        parts = []
        for treaty, account in zip(program.treaties, accounts, strict=True):
            columns = account.loss, account.premium, account.loss > 0
            loss, premium, hit = (
                float(np.average(c, weights=self.ledger.weights)) for c in columns
            )
            parts.append((np.inf if self._has_no_mean(treaty) else loss, premium, hit))
        return parts

    def _has_no_mean(self, treaty: Treaty) -> bool:
        return treaty.unlimited_share > 0 and any(self.tail_indices[k] <= 1 for k in treaty.lines)

    def equivalent_loads(self, position: int, other: int) -> list[LoadRange]:
        """At each order, the risk loads at which neither program dominates for the reinsurer."""
        table = self.reinsurer.shifts
        return self._loads(position, table[other][position], table[position][other])

    def arguable_loads(self, position: int) -> list[LoadRange]:
        """At each order, the risk loads at which the insurer's choice to buy is left open."""
        gross, net = self.gross.npv.prospect, self.sides[position][1].npv.prospect
        return self._loads(position, *shifts(net, gross, self.workers))

    def _loads(self, position: int, falls: Shifts, rises: Shifts) -> list[LoadRange]:
        """A risk load is paid at time 0 and taxed, so one unit moves each NPV by 1 - tax."""
        load, worth = self.programs[position].risk_load, 1 - self.flow.tax_rate
        pairs = zip(falls, rises, strict=True)
        return [(load - fall / worth, load + max(rise, -fall) / worth) for fall, rise in pairs]

    def _party(
        self, name: str, account: Account, shares: list[float], sources: list[Account]
    ) -> Party:
        """An NPV is a difference, and carries the rounding of the `sources` that it came from."""
        size = sum(
            np.abs(column).max()
            for source in sources
            for column in (source.present_premium, source.present_loss)
        )
        draws = Draws(self.flow.npv(account, self.ledger.weights), self.ledger.weights)
        npv = Option.from_draws(
            name, draws, rounding=8 * EPSILON * size, simulated=bool(self.ledger.scrambles)
        )
        held = [index for index, share in zip(self.tail_indices, shares, strict=True) if share > 0]
        return Party(account, npv, min(held, default=np.inf))
