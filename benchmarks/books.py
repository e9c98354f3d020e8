"""Random books of the kinds that insurers have, as request bodies.

Each kind is built so that `benchmarks.references` finds its law quickly: gamma claims mostly
share a scale, and few lines need quadrature. The engine knows nothing of that structure.
"""

import math
from typing import Any, NamedTuple

import numpy as np

Body = dict[str, Any]

LEVELS = (0.9, 0.95, 0.98, 0.99, 0.99, 0.995, 0.995, 0.996, 0.999)
FACTORS = ("three_point", "gamma", "inverse_gamma", "lognormal")


class Book(NamedTuple):
    portfolio: Body
    levels: tuple[float, ...] = LEVELS
    """Where to ask for quantiles and TVaR."""
    open_group: str | None = None
    """A group that a candidate may join."""
    has_euler: bool = True
    """Whether the reference can afford to scale each line."""


def _named(lines: list[Body], **ties: Any) -> Body:
    return {"lines": [{"name": chr(97 + i), **line} for i, line in enumerate(lines)], **ties}


def _discrete(values: list[float], weights: list[float] | None = None) -> Body:
    return {"family": "discrete", "values": values} | ({"weights": weights} if weights else {})


class Lines:
    """Draws lines. `claim` is the size of a small claim, and other sizes are multiples of it."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.claim = self.amount(1, 10) * self.pick(1e3, 1e3, 1e3, 1e4, 1e6, 1.0, 1e-3)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def amount(self, low: float, high: float, digits: int = 2) -> float:
        """Even on a log scale, and rounded as people round."""
        return float(f"{math.exp(self.rng.uniform(math.log(low), math.log(high))):.{digits}g}")

    def near(self, size: float, digits: int = 2) -> float:
        return self.amount(size / 2, size * 2, digits)

    def some(self, probability: float, *lines: Body) -> list[Body]:
        return [line for line in lines if self.chance(probability)]

    def count(self, mean: float) -> Body:
        trials = math.ceil(mean * self.pick(2, 10))
        contagion = self.amount(0.01, 1) * min(0.5, 30 / mean)
        return {"mean": mean, "contagion": self.pick(0, 0, 0, contagion, contagion, -1 / trials)}

    def attritional(self, least: float = 0.5, most: float = 300) -> Body:
        """Small and frequent gamma claims."""
        severity = {"family": "gamma", "shape": self.pick(0.5, 1, 1, 2, 3), "scale": self.claim}
        return {"frequency": self.count(self.amount(least, most)), "severity": severity}

    def stop_loss(self) -> Body:
        """Attritional claims under annual terms."""
        line = self.attritional(3, 60)
        mean = line["frequency"]["mean"] * line["severity"]["shape"] * self.claim
        deductible = {"aggregate_deductible": self.amount(0.5 * mean, 1.3 * mean)}
        limit = {"aggregate_limit": self.amount(0.9 * mean, 2 * mean, self.pick(1, 2))}
        share = self.pick({}, {}, {"share": 0.5}, {"share": 0.85})
        return line | self.pick(deductible, limit, deductible | limit, deductible | limit) | share

    def catastrophe(self, size: float) -> Body:
        """Rare and large claims, many of which reach their limit."""
        limit, shape = self.near(size, 1), self.amount(1.1, 2.5)
        severity, terms = self.pick(
            ({"family": "pareto", "shape": shape, "scale": self.near(limit / 2)}, {}),
            ({"family": "single_pareto", "shape": shape, "minimum": self.near(limit / 5)}, {}),
            ({"family": "exponential", "mean": self.near(limit)}, {}),
            (
                {"family": "lognormal", "mean": self.near(limit), "cv": self.amount(1, 4)},
                {"deductible": self.near(limit / 4, 1)},
            ),
        )
        frequency = {"mean": self.amount(0.003, 0.12), "contagion": self.pick(0, 0, 0, 0.2, -1)}
        return {"frequency": frequency, "severity": severity, "limit": limit, **terms}

    def working_layer(self) -> Body:
        """A few claims a year, with a deductible and a limit."""
        size = self.claim * self.amount(3, 100)
        severity = self.pick(
            {"family": "exponential", "mean": size},
            {"family": "lognormal", "mean": size, "cv": self.amount(0.7, 3)},
            {"family": "pareto", "shape": self.amount(1.2, 3), "scale": size},
            {"family": "weibull", "shape": self.amount(0.5, 1.5), "scale": size},
        )
        terms = {"deductible": self.near(size / 3, 1), "limit": self.near(2 * size, 1)}
        return {"frequency": {"mean": self.amount(0.3, 3)}, "severity": severity, **terms}

    def liability(self) -> Body:
        """Lognormal claims, often limited. The reference takes a second or two over them."""
        severity = {"family": "lognormal", "mean": self.near(self.claim), "cv": self.amount(0.7, 3)}
        limit = self.pick({}, {"limit": self.near(30 * self.claim, 1)})
        return {"frequency": {"mean": self.amount(1, 30)}, "severity": severity, **limit}

    def heavy_tail(self, size: float) -> Body:
        pareto = {"family": "pareto", "shape": self.amount(1.2, 4), "scale": self.near(size)}
        wide = {"family": "lognormal", "mean": self.near(size), "cv": self.amount(2, 10)}
        tail = self.pick(pareto, pareto, wide)
        if self.chance(0.55):
            return {"loss": tail}
        return {"frequency": {"mean": self.amount(0.005, 0.5)}, "severity": tail}

    def total_loss(self, size: float) -> Body:
        """A plant or a dam, lost whole or not at all."""
        chance = self.pick(0.002, 0.005, 0.011, 0.02, self.amount(0.001, 0.05))
        return {"loss": _discrete([0, self.near(size)], [round(1 - chance, 6), chance])}

    def fixed_sums(self, size: float, most: float = 2) -> Body:
        """Claims of a few known amounts, which may share no unit."""
        if self.chance(0.3):
            values = [self.amount(size / 20, size, 7) for _ in range(self.pick(2, 3))]
            most = min(most, 0.8)
        else:
            unit = self.near(size / 10, 1)
            values = [unit * n for n in self.pick((10,), (1, 4), (2, 5, 10), (1, 3, 20))]
        severity = _discrete(values, [self.amount(0.1, 1) for _ in values])
        return {"frequency": {"mean": self.amount(most / 100, most)}, "severity": severity}

    def homes(self, size: float) -> Body:
        """Thousands of small contracts that seldom claim."""
        copies = int(self.amount(500, 50_000, 1))
        frequency = {"mean": self.amount(0.2 / copies, 8 / copies)}
        return {"frequency": frequency, "severity": _discrete([self.near(size)]), "copies": copies}

    def steady(self, mean: float, least_cv: float = 0.03, most_cv: float = 0.4) -> Body:
        family, cv = self.pick("gamma", "lognormal", "normal"), self.amount(least_cv, most_cv)
        shape = {"family": family, "cv": min(cv, 0.11) if family == "normal" else cv}
        if self.chance(0.3):
            return {"premium": self.near(mean), "loss_ratio": shape | {"mean": 0.7}}
        return {"loss": shape | {"mean": self.near(mean)}}

    def table(self, rows: int, size: float) -> Body:
        losses = size * self.rng.lognormal(0, self.amount(0.5, 1.5), rows)
        return {"scenarios": [float(f"{loss:.5g}") for loss in losses]}

    def factor(self, families: tuple[str, ...] = FACTORS) -> Body:
        return {"family": self.pick(*families), "variance": self.amount(0.002, 0.05)}

    def candidate(self, size: float) -> Body:
        """A contract to quote, for a book whose capital is about that size."""
        rare = {"mean": self.amount(1e-5, 0.02)}
        line = self.pick(
            {"frequency": rare, "severity": _discrete([self.amount(size / 100, size / 2)])},
            {"frequency": rare, "severity": _discrete([self.near(size / 30)]), "copies": 50},
            self.total_loss(size / 5),
            self.attritional(0.01, 3),
        )
        line = self.catastrophe(size / 5) if self.chance(0.08) else line
        return line | self.pick({}, {}, {"lag": 2})


class Books(Lines):
    """Each method in `KINDS` draws one kind of book."""

    def smooth(self) -> Book:
        """Many small claims and nothing else."""
        lines = [self.attritional(20, 20_000), self.attritional(0.5, 20)]
        portfolio = _named(lines + self.some(0.3, self.steady(100 * self.claim)))
        return Book(portfolio, has_euler=lines[0]["frequency"]["mean"] < 1000)

    def catastrophes(self) -> Book:
        """Rare and large beside small and frequent."""
        size = self.claim * self.amount(300, 30_000)
        lines = [self.catastrophe(size), self.pick(self.attritional, self.stop_loss)()]
        return Book(_named(lines + self.some(0.3, self.total_loss(size))))

    def layers(self) -> Book:
        """Deductibles and limits, by the claim and by the year."""
        first = self.pick(self.working_layer, self.stop_loss, self.stop_loss)()
        second = self.pick(self.attritional(), self.stop_loss(), self.total_loss(100 * self.claim))
        if self.chance(0.15):
            first, second = self.liability(), self.total_loss(self.claim * self.amount(100, 5000))
        return Book(_named([first, second]))

    def heavy_tails(self) -> Book:
        tail = self.heavy_tail(self.claim * self.amount(10, 1000))
        beside = self.pick([], [self.attritional()], [self.steady(300 * self.claim)])
        return Book(_named([tail, *beside]))

    def humps(self) -> Book:
        """A steady line, and far away a second hump."""
        mean = 1000 * self.claim
        far = self.steady(mean * self.amount(3, 50), 0.005, 0.2).get("loss")
        if far is None or self.chance(0.6):
            rare = [self.total_loss(mean * self.amount(3, 50)), *self.some(0.2, self.homes(mean))]
        else:
            chance = self.amount(0.003, 0.05)
            parts = {"components": [_discrete([0]), far], "weights": [1 - chance, chance]}
            rare = [{"loss": {"family": "mixture", **parts}}]
        return Book(_named([self.steady(mean, 0.002, 0.15), *rare]))

    def copies(self) -> Book:
        """Thousands of small rare contracts, or a few like treaties."""
        few = self.pick(self.stop_loss(), self.total_loss(50 * self.claim), self.attritional(1, 9))
        many = self.pick(self.homes(30 * self.claim), few | {"copies": self.pick(2, 3, 5)})
        return Book(_named([many, self.pick(self.steady(500 * self.claim), self.attritional(20))]))

    def known_amounts(self) -> Book:
        """Life and surety: atoms everywhere."""
        size = self.claim * self.amount(30, 1000)
        others = self.some(0.6, self.total_loss(10 * size), self.attritional(0.5, 30))
        return Book(_named([self.fixed_sums(size), *others]))

    def steps(self) -> Book:
        """A table beside a small model, asked at levels that fall exactly on its steps."""
        rows, size = self.pick(20, 100, 100, 200, 1000), 300 * self.claim
        fees = self.pick(
            self.attritional(0.2, 2),
            self.steady(10 * self.claim),
            {"loss": _discrete([0, 2 * self.claim, 5 * self.claim], [5, 3, 2])},
            self.stop_loss()
            | {"aggregate_deductible": 5 * self.claim, "aggregate_limit": size / 50},
            {"frequency": {"mean": self.amount(0.2, 2)}, "severity": _discrete([self.claim])},
        )
        levels = tuple(round(1 - worst / rows, 6) for worst in (1, 1, 2, 5))
        return Book(_named([self.table(rows, size), fees]), levels)

    def tables(self) -> Book:
        """Columns of scenarios, alone or beside a model of their own size."""
        rows, size = self.pick(10, 50, 250, 1000), 100 * self.claim
        columns = [self.table(rows, self.near(size)) for _ in range(self.pick(1, 2, 3))]
        if self.chance(0.3):
            columns[0] |= {"aggregate_deductible": self.near(size), "aggregate_limit": 3 * size}
        model = self.pick(self.attritional(5), self.steady(size), self.total_loss(20 * size))
        portfolio = _named(columns + self.some(0.85, model))
        if self.chance(0.3):
            portfolio["scenario_weights"] = self.rng.integers(1, 10, rows).tolist()
        return Book(portfolio)

    def groups(self) -> Book:
        """Counts that move together, under a three-point or a smooth factor."""
        factor = self.factor(("three_point", *FACTORS))
        rare = self.fixed_sums(self.claim * self.amount(100, 5000), 0.1)
        rare["severity"] = _discrete(rare["severity"]["values"][-1:])
        rare = self.pick(rare, rare, self.homes(3 * self.claim) | {"copies": 500})
        lines = [self.attritional(5, 200), self.pick(rare, rare, self.attritional(0.5, 5))]
        if factor["family"] == "three_point" and self.chance(0.5):
            lines[1] = self.pick(
                self.stop_loss(), self.stop_loss(), self.catastrophe(1e3 * self.claim)
            )
        elif self.chance(0.2):
            lines = [self.stop_loss()]
        for line in lines:
            line["group"] = "g"
            line["frequency"]["contagion"] = self.pick(0, 0, 0.01)
        is_open = all(line.keys() == {"frequency", "severity", "group"} for line in lines)
        portfolio = _named(lines, groups={"g": factor})
        return Book(portfolio, open_group="g" if is_open else None, has_euler=lines[-1] is rare)

    def cycles(self) -> Book:
        """So many claims that the line is narrow given its group's factor, and a rare storm."""
        claims = self.amount(2000, 200_000)
        motor = {
            "frequency": {"mean": claims},
            "severity": {"family": "exponential", "mean": self.claim},
        }
        size = self.amount(0.3 * self.claim * claims, 10 * self.claim * claims)
        storm = {"frequency": {"mean": self.amount(0.002, 0.05)}, "severity": _discrete([size])}
        factor = {"family": "gamma", "variance": self.pick(0.005, 0.01, 0.02, 0.04, 0.1)}
        return Book(_named([motor | {"group": "g"}, storm | {"group": "g"}], groups={"g": factor}))

    def mixing(self) -> Book:
        size = self.claim * self.amount(30, 1000)
        first = self.pick(
            self.attritional(), self.stop_loss(), self.steady(size), self.catastrophe(size)
        )
        second = self.pick(self.total_loss(5 * size), self.fixed_sums(size, 0.05))
        return Book(_named([first, second], mixing=self.factor()), has_euler=self.chance(0.3))

    def _beside_copula(self, tied: list[Body], copula: Body, **options: bool) -> Book:
        size = max(line["loss"]["mean"] for line in tied)
        rare = self.pick(
            self.homes(size / 50), self.total_loss(size), self.fixed_sums(size / 5, 0.1)
        )
        names = [chr(97 + i) for i in range(len(tied))]
        portfolio = _named(tied + self.some(0.8, rare), copula=copula | {"lines": names})
        return Book(portfolio, **options)

    def _annual(self, family: str, least_cv: float, most_cv: float) -> Body:
        mean, cv = self.claim * self.amount(1000, 10_000), self.amount(least_cv, most_cv)
        return {"loss": {"family": family, "mean": mean, "cv": cv}}

    def gaussian(self) -> Book:
        """Normal lines under a correlation matrix, or one correlation for all."""
        tied = [self._annual("normal", 0.04, 0.2) for _ in range(self.pick(3, 3, 4, 6))]
        loadings = self.rng.uniform(-0.2, 0.65, (len(tied), 2))
        matrix = np.round(loadings @ loadings.T, 2)
        np.fill_diagonal(matrix, 1)
        correlation = matrix.tolist() if self.chance(0.65) else self.amount(0.1, 0.8)
        return self._beside_copula(tied, {"family": "gaussian", "correlation": correlation})

    def pairs(self) -> Book:
        """Two lognormal lines under a copula, or lines that move as one."""
        copula = self.pick(
            {"family": "clayton", "theta": self.amount(0.3, 4)},
            {"family": "gumbel", "theta": self.amount(1.1, 3)},
            {"family": "frank", "theta": self.amount(1, 8)},
            {"family": "joe", "theta": self.amount(1.2, 3)},
            {"family": "gaussian", "correlation": self.amount(0.1, 0.8)},
            {"family": "comonotonic"},
        )
        tied = [self._annual("lognormal", 0.1, 1.5) for _ in range(2)]
        is_comonotonic = copula["family"] == "comonotonic"
        tied += self.some(0.5 * is_comonotonic, self._annual("gamma", 0.1, 0.7))
        return self._beside_copula(tied, copula, has_euler=self.chance(0.3))

    def tied_atoms(self) -> Book:
        """Claims and total losses under one Gaussian correlation."""
        size = self.claim * self.amount(30, 3000)
        first = self.pick(self.attritional(), self.stop_loss(), self.catastrophe(size))
        portfolio = _named([first, self.total_loss(size), *self.some(0.4, self.total_loss(size))])
        names = [line["name"] for line in portfolio["lines"]]
        copula = {"family": "gaussian", "correlation": self.amount(0.1, 0.6), "lines": names}
        return Book(portfolio | {"copula": copula}, has_euler=False)


KINDS = (
    *("catastrophes", "heavy_tails", "humps", "copies", "steps", "gaussian", "groups", "layers"),
    *("tables", "pairs", "mixing", "known_amounts", "cycles", "smooth", "tied_atoms"),
)
"""Seeds take these in turn."""


def kind_of(seed: int) -> str:
    return KINDS[seed % len(KINDS)]
