"""The cash flows of a treaty, written out year by year as the manual gives them."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.verdicts.case import Body


class Flows(NamedTuple):
    """[year, outcome]. Premium and expense at time t are in row t, and the loss paid then too."""

    premium: Any
    loss: Any

    def less(self, other: "Flows") -> "Flows":
        return Flows(self.premium - other.premium, self.loss - other.loss)

    def plus(self, other: "Flows") -> "Flows":
        return Flows(self.premium + other.premium, self.loss + other.loss)


def cash_flow(random: np.random.Generator, has_mean: bool = True) -> Body:
    if random.random() < 0.5:
        return {}
    return {
        "payment_pattern": random.dirichlet(np.full(random.integers(1, 5), 3.0)).tolist(),
        "expense_ratio": 0.2,
        "tax_rate": float(random.choice([0, 0.25])),
        "investment_return": 0.03,
        "discount_rate": float(random.uniform(0, 0.1)),
        "capital_multiple": float(random.choice([0, 0.5])) * has_mean,
    }


def paid_shares(flow: Body) -> Any:
    """By each time from 0 on, as a column."""
    return np.cumsum([0.0, *flow.get("payment_pattern", [1.0])])[:, None]


def gross_flows(loss: Any, premium: float, flow: Body) -> Flows:
    paid = np.diff(paid_shares(flow) * loss, axis=0, prepend=0.0)
    income = np.zeros_like(paid)
    income[0] = premium * (1 - flow.get("expense_ratio", 0))
    return Flows(income, paid)


def ceded_flows(treaty: Body, subject: Any, weights: Any) -> Flows:
    """From the subject paid by each time: the loss in the layer, for a per-occurrence treaty."""
    price, limit = treaty["premium"], treaty.get("limit", np.inf)
    cap, rates = treaty.get("aggregate_limit", np.inf), treaty.get("reinstatements")
    if treaty.get("basis") != "occurrence":
        subject = np.clip(subject - treaty.get("attachment", 0), 0, limit)
    if rates is not None:
        cap = (len(rates) + 1) * limit
    covered = np.clip(subject - treaty.get("aggregate_deductible", 0), 0, cap)
    recovered = treaty.get("share", 1) * covered
    if corridor := treaty.get("loss_corridor"):
        start, end = corridor["from_loss_ratio"] * price, corridor["to_loss_ratio"] * price
        recovered = recovered - corridor["share"] * (np.clip(recovered, start, end) - start)
    due = np.zeros_like(covered)
    for k, rate in enumerate(rates or ()):
        due += rate * price * np.clip(covered / limit - k, 0, 1)
    income = np.diff(due, axis=0, prepend=0.0)
    income[0] += price
    if share := treaty.get("profit_share"):
        income[-1] -= share["rate"] * np.maximum(recovered[-1] @ weights - recovered[-1], 0)
    return Flows(income, np.diff(recovered, axis=0, prepend=0.0))


def npv(flows: Flows, weights: Any, flow: Body) -> Any:
    years = len(flows.loss)
    capital = np.zeros(years)
    if multiple := flow.get("capital_multiple", 0):
        paid = np.cumsum(flows.loss @ weights)
        capital = multiple * (paid[-1] - paid)
    before = np.append(0.0, capital[:-1])[:, None]
    profit = flows.premium - flows.loss + flow.get("investment_return", 0) * before
    cash = (1 - flow.get("tax_rate", 0)) * profit + before - capital[:, None]
    return (1 + flow.get("discount_rate", 0)) ** -np.arange(years, dtype=float) @ cash
