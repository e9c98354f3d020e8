"""Each party's account as formulas, and the figures that follow from them without a sample.

The formulas are read off the treaties themselves: each is run on a few scenarios that lie at its
kinks, and is straight between them. So there is one account of what a treaty does.
"""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import reduce
from operator import add

import numpy as np

from engine.arrays import Floats, floats
from engine.distributions.mapped import Polyline, distinct
from engine.dominance.model import Estimate
from engine.reinsurance.amount import Amount, Term, plus
from engine.reinsurance.cash_flow import Account, CashFlow
from engine.reinsurance.losses import Losses
from engine.reinsurance.program import Program
from engine.reinsurance.subject import Schedule, Years
from engine.reinsurance.treaty import Treaty
from engine.workers import checkpoint

COLUMNS = tuple(field.name for field in fields(Account))
Formulas = dict[str, Amount]
"""An amount for each column of an account."""

_MOST_TERMS = 12
"""Each is a portfolio to evaluate. Lines on different payment patterns give one for each year."""


class Algebra:
    """The accounts of a modelled book under any program."""

    def __init__(self, losses: Losses, schedule: Schedule, flow: CashFlow) -> None:
        self.losses, self.schedule, self.flow = losses, schedule, flow
        self._subject = Years(schedule, np.zeros((len(schedule.premiums), 0)), {})
        self.nothing = Amount(0 * losses.gross)

    def gross(self) -> Formulas:
        paid, premium = self.schedule.paid_shares, self._subject.premium(self._subject.lines)
        unit = self.flow.account(paid, 0 * premium, 0.0)
        fixed = self.flow.account(0 * paid, premium, self.flow.expense_ratio)
        return {
            name: Amount(self.losses.gross * weights, float(constant[0]))
            for name, weights, constant in zip(COLUMNS, unit.columns, fixed.columns, strict=True)
        }

    def program(self, program: Program) -> list[Formulas]:
        """Each treaty's account. An aggregate cover that comes after annual terms sees a loss that
        is no weighted sum, so only its far weights are known."""
        accounts: dict[int, Formulas] = {}
        left, is_bent = self.losses.gross, np.zeros(len(self.schedule.premiums), bool)
        for k, treaty in sorted(enumerate(program.treaties), key=lambda t: not t[1].per_occurrence):
            checkpoint()
            lines = np.isin(np.arange(len(is_bent)), sorted(treaty.lines))
            if treaty.per_occurrence:
                accounts[k] = self._settled(
                    treaty, self.losses.in_layer(treaty.layer) * lines, True
                )
                left = plus(left, -accounts[k]["loss"].far_weights)
                is_bent |= lines & bool(accounts[k]["loss"].terms)
            else:
                accounts[k] = self._settled(treaty, left * lines, not (is_bent & lines).any())
        return [accounts[k] for k in range(len(accounts))]

    def _settled(self, treaty: Treaty, weights: Floats, is_whole: bool) -> Formulas:
        """With any profit share, which may first need the expected loss."""
        terms = treaty.profit_share
        if terms and terms.below is None:
            plain = self._account(replace(treaty, profit_share=None), weights)
            mean = self.mean(plain["loss"]) if is_whole else None
            is_whole = mean is not None and math.isfinite(mean.value)
            below = mean.value if mean and is_whole else 0.0
            treaty = replace(treaty, profit_share=terms._replace(below=below))
        account = self._account(treaty, weights)
        if is_whole:
            return account
        return {
            name: replace(
                amount, is_whole=not (amount.lines.any() or (terms and "premium" in name))
            )
            for name, amount in account.items()
        }

    def _account(self, treaty: Treaty, weights: Floats) -> Formulas:
        """Every column is a sum over years of a function of the loss paid by then. Years in which
        the lines have paid in the same proportions are functions of the same sum."""
        years: dict[bytes, tuple[Floats, Floats]] = {}
        for year, shares in enumerate(self.schedule.paid_shares):
            if (weights * shares).any():
                term = Term.straight(weights * shares)
                _, paid = years.setdefault(
                    term.key, (term.weights, 0 * self.schedule.paid_shares[:, 0])
                )
                paid[year] = term.function.slopes[0]
        fixed = self._run(treaty, np.zeros((len(self.schedule.paid_shares), 1)))
        kinks = treaty.kinks(float(treaty.premiums(self._subject).sum()))
        terms: list[list[Term]] = [[] for _ in COLUMNS]
        for own, paid in years.values():
            points = distinct(np.outer(kinks, 1 / paid[paid > 0]).ravel())
            reach = 2 * max(points[-1], np.abs(floats(fixed.columns)).max()) or 1.0
            points = np.concatenate([[-reach], points, [reach]])
            account = self._run(treaty, np.outer(paid, points))
            for found, column, zero in zip(terms, account.columns, fixed.columns, strict=True):
                size = abs(float(zero[0])) + np.abs(points) * paid.max() * bool(np.ptp(column))
                found.append(Term(own, Polyline.through(points, column, size)))
        return {
            name: Amount.of(self.nothing.weights, float(zero[0]), found)
            for name, zero, found in zip(COLUMNS, fixed.columns, terms, strict=True)
        }

    def _run(self, treaty: Treaty, paid: Floats) -> Account:
        in_layer = paid if treaty.per_occurrence else treaty.layer.part_of(paid)
        account = treaty.cede(in_layer, self._subject, self.flow)[1]
        return treaty.share_profit(account, None, float(self.flow.discounts(len(paid))[-1]))

    def total(self, accounts: Sequence[Formulas]) -> Formulas:
        return {name: reduce(add, (a[name] for a in accounts), self.nothing) for name in COLUMNS}

    def cost(self, account: Formulas, loss_years: float) -> Amount:
        """Minus the NPV, given the expected `loss_years` on which capital is held."""
        outgo = account["present_loss"] + account["present_expense"] - account["present_premium"]
        cost = outgo * (1 - self.flow.tax_rate)
        return replace(cost, constant=cost.constant + self.flow.capital_cost(loss_years))

    def mean(self, amount: Amount) -> Estimate | None:
        """Means add, whatever ties the lines. An unlimited term's straight part is moved among
        the weights where it has no mean, so that it can cancel there."""
        if not amount.is_whole or len(amount.terms) > _MOST_TERMS:
            return None
        weights, terms = amount.weights, amount.terms
        if not all(math.isfinite(self.losses.mean(term.weights).value) for term in terms):
            weights = amount.far_weights
            terms = tuple(Term(w, f - Polyline.straight(f.slopes[-1])) for w, f in terms)
        moments = [self._moments(term) for term in terms]
        if None in moments:
            return None
        parts = [self.losses.mean(weights), *(each[0] for each in moments if each)]
        return Estimate(amount.constant + sum(p.value for p in parts), sum(p.error for p in parts))

    def std_dev(self, amount: Amount) -> Estimate | None:
        """Where the amount is a sum of independent terms, whose variances add."""
        if (terms := self.independent_terms(amount)) is None:
            return None
        if None in (moments := [self._moments(term) for term in terms]):
            mixed = None if amount.terms else self.losses.mixed_variance(terms[0].weights)
            scale = float(terms[0].function.slopes[0]) ** 2
            return root(Estimate(mixed.value * scale, mixed.error * scale)) if mixed else None
        variance, error = floats([(0.0, 0.0), *(each[1] for each in moments if each)]).sum(axis=0)
        return root(Estimate(variance, error))

    def independent_terms(self, amount: Amount) -> list[Term] | None:
        terms = amount.separated()
        if terms is None or len(terms) > _MOST_TERMS:
            return None
        return terms if self.losses.are_independent([term.lines for term in terms]) else None

    def _moments(self, term: Term) -> tuple[Estimate, Estimate] | None:
        total = self.losses.total(term)
        return total.moments(term.function) if total else None


def root(variance: Estimate) -> Estimate:
    """The deviation, with the greater of its two errors."""
    value, error = max(variance.value, 0.0), variance.error
    if not math.isfinite(value):
        return Estimate(math.inf)
    below, centre, above = np.sqrt([max(value - error, 0.0), value, value + error]).tolist()
    return Estimate(centre, max(centre - below, above - centre))
