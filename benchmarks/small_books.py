"""Eight books of a few lines, each of a kind that a plain transform finds hard.

All but two are made so that `benchmarks.references` finds their capital in seconds.
"""

from typing import Any

from benchmarks.books import Body


def _claims(name: str, mean: float, severity: Body, **terms: Any) -> Body:
    return {"name": name, "frequency": {"mean": mean}, "severity": severity, **terms}


def _gamma(shape: float) -> Body:
    return {"family": "gamma", "shape": shape, "scale": 6_000}


def _total_loss(name: str, amount: float, chance: float) -> Body:
    loss = {"family": "discrete", "values": [0, amount], "weights": [1 - chance, chance]}
    return {"name": name, "loss": loss}


def _tvar(level: float) -> Body:
    return {"measure": "tvar", "level": level}


def _var(level: float) -> Body:
    return {"measure": "var", "level": level}


def _capital(
    lines: list[Body], criteria: list[Body], method: str = "auto", **ties: Any
) -> tuple[str, Body]:
    asked = {"criteria": criteria, "numerics": {"method": method}}
    return "/capital", {"portfolio": {"lines": lines, **ties}, **asked}


def _shares(lines: list[Body], criterion: Body, allocation: str, **ties: Any) -> tuple[str, Body]:
    asked = {"criterion": criterion, "allocation": allocation}
    return "/allocate", {"portfolio": {"lines": lines, **ties}, **asked}


_HOMES = _claims("Homes", 18, _gamma(0.5))
_TRUCKS = _claims("Trucks", 9, _gamma(3), aggregate_deductible=150_000, aggregate_limit=200_000)
_QUAKE = _claims("Quake", 0.06, {"family": "pareto", "shape": 1.25, "scale": 2.7e7}, limit=8e7)
_CREDIT = _claims(
    "Credit", 0.9, {"family": "discrete", "values": [31_417.29, 188_203.55, 740_966.13]}
)
_PRODUCTS = _claims("Products", 2.5, {"family": "lognormal", "mean": 1.4e5, "cv": 2.4}, limit=2e6)
_REFINERY = _total_loss("Refinery", 1.2e7, 0.015)
_EPD = {"measure": "epd", "threshold": 0.004}
_DISTORTIONS = [
    {"measure": "distortion", "family": family, "parameter": parameter}
    for family, parameter in (("wang", 0.45), ("dual", 4), ("proportional_hazard", 0.75))
]

WITHOUT_REFERENCE = ("Atoms under a copula", "Smooth mixing")
"""The references join no three sums of claims, and take minutes to mix so many atoms."""

SMALL_BOOKS: dict[str, tuple[str, Body]] = {
    "Atoms under a copula": _capital(
        [_HOMES, _PRODUCTS, _QUAKE],
        [_var(0.995)],
        copula={"family": "gaussian", "correlation": 0.3},
        method="transform",
    ),
    "Three distortions": _capital([_QUAKE | {"limit": 2e7}, _TRUCKS, _HOMES], _DISTORTIONS),
    "Marginals beside a catastrophe": _shares(
        [_HOMES, _CREDIT, _TRUCKS, _QUAKE], _tvar(0.99), "marginal"
    ),
    "Atoms with no common unit": _capital(
        [_CREDIT, _REFINERY, _HOMES], [_var(0.995), _tvar(0.99), _EPD]
    ),
    "Percentile layers": _shares([_PRODUCTS, _HOMES, _QUAKE], _var(0.99), "percentile_layer"),
    "Shapley values": _shares(
        [_PRODUCTS, _QUAKE | {"limit": 2e7}, _TRUCKS, _REFINERY, _HOMES], _var(0.995), "shapley"
    ),
    "Smooth mixing": _shares(
        [_CREDIT, _REFINERY, _PRODUCTS],
        _tvar(0.995),
        "marginal",
        mixing={"family": "lognormal", "variance": 0.005},
    ),
    "Annual terms under a smooth factor": _capital(
        [_TRUCKS | {"group": "market"}],
        [_tvar(0.9), _EPD],
        groups={"market": {"family": "gamma", "variance": 0.04}},
    ),
}
"""The route and the request of each."""
