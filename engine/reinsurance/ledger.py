"""Every party's account under every program, on one set of scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from engine.arrays import Floats
from engine.errors import located
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.program import Program
from engine.reinsurance.subject import Subject
from engine.workers import checkpoint


@dataclass(frozen=True, eq=False)
class Ledger:
    gross: Account
    treaties: list[list[Account]]
    """By program and treaty, before any profit share."""
    years: int
    weights: Floats | None = None
    scrambles: tuple[slice, ...] = ()
    """The independent parts of a simulation; none if the scenarios are the whole population."""

    @classmethod
    def of(cls, subject: Subject, programs: Sequence[Program], flow: CashFlow) -> "Ledger":
        paid = subject.paid(subject.lines)
        treaties = []
        for position, program in enumerate(programs):
            checkpoint()
            with located("programs", position):
                treaties.append(program.cede(subject, flow))
        gross = flow.account(paid, subject.premium(subject.lines), flow.expense_ratio)
        return cls(gross, treaties, len(paid))

    @classmethod
    def joined(cls, batches: Sequence["Ledger"]) -> "Ledger":
        treaties = [
            [Account.joined(accounts) for accounts in zip(*program, strict=True)]
            for program in zip(*(batch.treaties for batch in batches), strict=True)
        ]
        return cls(Account.joined([batch.gross for batch in batches]), treaties, batches[0].years)

    @classmethod
    def of_scrambles(cls, scrambles: Sequence["Ledger"]) -> "Ledger":
        ends = np.cumsum([0] + [len(scramble.gross.loss) for scramble in scrambles]).tolist()
        return replace(cls.joined(scrambles), scrambles=tuple(map(slice, ends[:-1], ends[1:])))

    def weighted(self, weights: Floats | None) -> "Ledger":
        """With these relative probabilities, less the scenarios that cannot happen."""
        if weights is None:
            return self
        possible = np.flatnonzero(weights)
        treaties = [[account[possible] for account in program] for program in self.treaties]
        return Ledger(self.gross[possible], treaties, self.years, weights[possible] / weights.max())

    def settled(self, position: int, program: Program, flow: CashFlow) -> list[Account]:
        """A program's treaty accounts once profit shares are returned, at the end."""
        discount = float(flow.discounts(self.years)[-1])
        return [
            treaty.share_profit(account, self.weights, discount)
            for treaty, account in zip(program.treaties, self.treaties[position], strict=True)
        ]

    def total(self, accounts: list[Account]) -> Account:
        return reduce(add, accounts, self.gross - self.gross)
