"""Programs side by side: each party's position, and dominance from both sides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from engine.arrays import EPSILON, Floats
from engine.caching import cached_property
from engine.dominance.bootstrap import Draws
from engine.dominance.comparison import Comparison, Option
from engine.dominance.judgement import Match
from engine.dominance.shifts import Shifts
from engine.errors import ModelError
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.estimates import Found
from engine.reinsurance.ledger import Ledger
from engine.reinsurance.program import Program
from engine.reinsurance.theory import Holding, Knowledge, Theory
from engine.workers import Workers

GROSS = "gross"

LoadRange = tuple[float, float]


class Party(NamedTuple):
    """One side of one program."""

    account: Account
    npv: Option
    tail_index: float
    """Moments of its loss of this order and above are infinite."""
    knowledge: Knowledge | None = None


@dataclass(frozen=True, eq=False)
class Study:
    ledger: Ledger
    programs: Sequence[Program]
    flow: CashFlow
    tail_indices: Sequence[float]
    """Of each line's annual loss."""
    workers: Workers
    theory: Theory | None = None
    """Of the model behind a simulated ledger. Without it the scenarios are all that is known."""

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
                if terms and terms.below is None and self._has_no_mean(position, k):
                    raise ModelError(
                        f"Treaty {k} of program '{program.name}' has an infinite expected loss, "
                        "so its profit share has no default. Send `below`, or a limit.",
                        *("programs", position, "treaties", k, "profit_share"),
                    )

    @cached_property
    def gross(self) -> Party:
        account = self.ledger.gross
        if self.theory:
            return self._modelled(GROSS, self.theory.gross, [account], 0.0)
        return self._party(GROSS, account, [1.0] * len(self.tail_indices), [account])

    @cached_property
    def sides(self) -> list[tuple[Party, Party]]:
        """The reinsurer and the insurer under each program. Together they make the gross."""
        sides = []
        for position, program in enumerate(self.programs):
            self.workers.checkpoint()
            if self.theory:
                gross, own = self.theory.gross, self.theory.ceded(position)
                doubt, sources = sum(self.theory.refund_doubt(position)), [gross[0], own[0]]
                party = partial(self._modelled, program.name, sources=sources, doubt=doubt)
                sides.append((party(own), party(gross.less(own))))
                continue
            ceded = self.ledger.total(self.ledger.settled(position, program, self.flow))
            shares = [program.unlimited_share(line) for line in range(len(self.tail_indices))]
            sources = [self.ledger.gross, ceded]
            reinsurer = self._party(program.name, ceded, shares, sources)
            net = self._party(program.name, sources[0] - ceded, [1 - s for s in shares], sources)
            sides.append((reinsurer, net))
        return sides

    @cached_property
    def insurer(self) -> Comparison:
        return self._compared([self.gross, *(net for _, net in self.sides)])

    @cached_property
    def reinsurer(self) -> Comparison:
        return self._compared([reinsurer for reinsurer, _ in self.sides])

    def _compared(self, parties: list[Party]) -> Comparison:
        entrants = [party.knowledge.entrant for party in parties if party.knowledge]

        def match(i: int, j: int) -> Match:
            assert self.theory is not None
            return self.theory.referee.match(entrants[i], entrants[j])

        return Comparison([p.npv for p in parties], self.workers, match if entrants else None)

    def treaty_parts(self, position: int) -> list[tuple[float, float, float]]:
        """Each treaty's expected loss, its expected premium and the chance that it is hit."""
        figures = self.treaty_figures(position)
        return [(loss.value, premium.value, hit.value) for loss, premium, hit in figures]

    def treaty_figures(self, position: int) -> list[tuple[Found, Found, Found]]:
        """The same, with their errors."""
        if self.theory:
            return self.theory.treaty_figures(position)
        program = self.programs[position]
        accounts = self.ledger.settled(position, program, self.flow)
        parts = []
        for k, account in enumerate(accounts):
            columns = account.loss, account.premium, account.loss > 0
            loss, premium, hit = (
                Found(float(np.average(c, weights=self.ledger.weights)), 0.0) for c in columns
            )
            loss = Found(np.inf, 0.0) if self._has_no_mean(position, k) else loss
            parts.append((loss, premium, hit))
        return parts

    def _has_no_mean(self, position: int, k: int) -> bool:
        if self.theory:
            return self.theory.expected_losses[position][k].value == np.inf
        treaty = self.programs[position].treaties[k]
        return treaty.unlimited_share > 0 and any(self.tail_indices[n] <= 1 for n in treaty.lines)

    def equivalent_loads(self, position: int, other: int) -> list[LoadRange]:
        """At each order, the risk loads at which neither program dominates for the reinsurer."""
        table = self.reinsurer.shifts
        return self._loads(position, table[other][position], table[position][other])

    def arguable_loads(self, position: int) -> list[LoadRange]:
        """At each order, the risk loads at which the insurer's choice to buy is left open."""
        rises, falls = self.insurer.gains(0, position + 1)
        return self._loads(position, falls, rises)

    def _loads(self, position: int, falls: Shifts, rises: Shifts) -> list[LoadRange]:
        """A risk load is paid at time 0 and taxed, so one unit moves each NPV by 1 - tax."""
        load, worth = self.programs[position].risk_load, 1 - self.flow.tax_rate
        pairs = zip(falls, rises, strict=True)
        return [(load - fall / worth, load + max(rise, -fall) / worth) for fall, rise in pairs]

    def _party(
        self, name: str, account: Account, shares: list[float], sources: list[Account]
    ) -> Party:
        draws = Draws(self.flow.npv(account, self.ledger.weights), self.ledger.weights)
        npv = Option.from_draws(
            name, draws, rounding=_rounding(sources), simulated=bool(self.ledger.scrambles)
        )
        held = [index for index, share in zip(self.tail_indices, shares, strict=True) if share > 0]
        return Party(account, npv, min(held, default=np.inf))

    def _modelled(self, name: str, holding: Holding, sources: list[Account], doubt: float) -> Party:
        assert self.theory is not None
        known = self.theory.knowledge(holding, _rounding(sources, _all_but_the_worst), doubt)
        model = self.theory.referee.model(known.entrant) or known.entrant.sampled.model
        npv = Option(name, model.central, Draws(known.npv), model.is_simulated, model)
        return Party(holding.account, npv, known.tail_index, known)


def _all_but_the_worst(sizes: Floats) -> float:
    """One huge scenario of a heavy tail must not blur all the others."""
    return float(np.quantile(sizes, 0.999))


def _rounding(sources: list[Account], typical: Callable[[Floats], Any] = np.max) -> float:
    """An NPV is a difference, and carries the rounding of the accounts that it came from."""
    columns = [c for source in sources for c in (source.present_premium, source.present_loss)]
    return 8 * EPSILON * sum(float(typical(np.abs(column))) for column in columns)
