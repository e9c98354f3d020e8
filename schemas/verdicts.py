"""A pair's dominance verdict in plain words."""

from engine.dominance.comparison import Option, Sign
from engine.dominance.orders import Orders

_WHO_PREFERS = {
    1: "Every firm that prefers {more} prefers {a} to {b}",
    2: "Every risk-averse firm prefers {a} to {b}",
    3: "Every firm that is both risk-averse and ruin-averse prefers {a} to {b}",
}


def sentence(a: Option, b: Option, orders: Orders, sign: Sign) -> str:
    """The verdict on A against B, where B is not the one that dominates."""
    if orders.equal:
        verdict = "{a} and {b} have the same distribution"
    else:
        verdict = _WHO_PREFERS.get(
            orders.strict, "Neither {a} nor {b} dominates: the choice depends on appetite for risk"
        )
    if a.simulated or b.simulated:
        verdict += ", on the evidence of a simulation"
    more = "more wealth to less" if sign > 0 else "less loss to more"
    return verdict.format(a=f"'{a.name}'", b=f"'{b.name}'", more=more) + "."
