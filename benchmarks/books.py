"""Random portfolios across every family, factor, copula and term, as request bodies."""

from typing import Any

import numpy as np

Body = dict[str, Any]


class Books:
    """Each method draws one part of a request. Sizes span decades, and some amounts are round."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.unit = float(10.0 ** self.rng.integers(-3, 8))

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def spread(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def amount(self, low: float, high: float) -> float:
        """Usually of one digit, as limits are; sometimes sharing no unit with any other."""
        amount = self.spread(low, high)
        return self.unit * (float(f"{amount:.1g}") if self.rng.random() < 0.85 else amount)

    def distribution(self, depth: int = 0) -> Body:
        size = self.unit * self.spread(0.3, 3)
        points = sorted(self.amount(0.1, 10) for _ in range(self.pick(1, 2, 4)))
        simple: list[Body] = [
            {"family": "lognormal", "mean": size, "cv": self.spread(0.03, 6)},
            {"family": "gamma", "shape": self.spread(0.2, 50), "scale": size / 2},
            {"family": "normal", "mean": size, "cv": self.spread(0.05, 0.6)},
            {"family": "exponential", "mean": size},
            {"family": "mixed_exponential", "weights": [9, 1], "means": [size / 4, 9 * size]},
            {"family": "pareto", "shape": self.spread(1.3, 8), "scale": size},
            {"family": "single_pareto", "shape": self.spread(1.3, 8), "minimum": size},
            {"family": "generalized_pareto", "shape": self.rng.uniform(-1, 0.5), "scale": size},
            {"family": "weibull", "shape": self.spread(0.4, 5), "scale": size},
            {"family": "discrete", "values": points, "weights": self.weights(len(points))},
            {
                "family": "piecewise_linear",
                "values": [0, *points],
                "probabilities": [0, *sorted(self.rng.random(len(points)).tolist())],
            },
            {"family": "mbbefd", "c": self.rng.uniform(1, 5), "maximum": self.amount(2, 20)},
            {"family": "scipy", "name": "fisk", "parameters": {"c": 4.5, "scale": size}},
            {"family": "scipy", "name": "triang", "parameters": {"c": 0.3, "scale": size}},
            {
                "family": "spliced",
                "components": [
                    {"family": "lognormal", "mean": size, "cv": 1},
                    {"family": "pareto", "shape": self.spread(2, 6), "scale": size},
                ],
                "breakpoints": [2 * size],
                "weights": [0.9, 0.1],
            },
        ]
        if depth == 0 and self.rng.random() < 0.08:
            parts = [self.distribution(1), self.distribution(1)]
            return {"family": "mixture", "components": parts, "weights": self.weights(2)}
        return dict(self.pick(*simple))

    def weights(self, count: int) -> list[float]:
        return [self.spread(0.02, 1) for _ in range(count)]

    def frequency(self, in_group: bool) -> Body:
        mean, trials = self.spread(0.02, self.pick(10, 300, 1e5)), self.pick(1, 5, 200)
        mixed: list[Body] = [
            {"mean": mean},
            {"mean": mean, "contagion": self.spread(0.002, 1)},
            {"family": "poisson_inverse_gaussian", "mean": mean, "contagion": self.spread(0.01, 1)},
        ]
        others: list[Body] = [
            {"mean": trials * self.rng.uniform(0.05, 1), "contagion": -1 / trials},
            {"family": "discrete", "values": [0, 1, 3, 20], "weights": self.weights(4)},
            {"family": "zero_modified", "base": {"mean": mean}, "zero_probability": 0.3},
        ]
        return dict(self.pick(*mixed, *([] if in_group else mixed + others)))

    def line(self, name: str, may_group: bool) -> Body:
        line: Body = {"name": name}
        kind, size = self.pick("claims", "claims", "claims", "loss", "ratio"), 1.0
        if kind == "claims":
            if may_group and self.rng.random() < 0.6:
                line["group"] = "g"
            line |= {"frequency": self.frequency("group" in line), "severity": self.distribution()}
            size = max(line["frequency"].get("mean", 3), 1)
            if self.rng.random() < 0.3:
                line["deductible"] = self.amount(0.05, 1)
            if self.rng.random() < 0.5:
                line["limit"] = self.amount(0.5, 50)
        elif kind == "loss":
            line["loss"] = self.distribution()
        else:
            ratio = {"family": "lognormal", "mean": 0.7, "cv": self.spread(0.05, 1)}
            line |= {"premium": self.amount(1, 100), "loss_ratio": ratio}
        for term, value in (
            ("copies", self.pick(2, 3, 20)),
            ("aggregate_deductible", self.amount(0.1 * size, size)),
            ("aggregate_limit", self.amount(size, 5 * size)),
            ("share", self.pick(0.5, 0.95)),
        ):
            if self.rng.random() < 0.12:
                line[term] = value
        return line

    def factor(self) -> Body:
        family = self.pick("three_point", "gamma", "inverse_gamma", "lognormal")
        return {"family": family, "variance": self.spread(0.002, 0.3)}

    def copula(self, names: list[str]) -> Body:
        family = self.pick("gaussian", "gaussian", "gumbel", "clayton", "frank", "joe", "student_t")
        copula = {"family": family, "lines": names, "kendall_tau": self.rng.uniform(0.05, 0.6)}
        if family == "student_t":
            copula["df"] = 4
        if self.rng.random() < 0.25:
            copula["flipped"] = names[: self.pick(1, len(names))]
        return copula

    def portfolio(self) -> Body:
        tie = self.pick("nothing", "nothing", "group", "copula")
        lines = [self.line(f"line {i}", tie == "group") for i in range(self.pick(1, 2, 2, 3, 5))]
        portfolio: Body = {"lines": lines}
        if any("group" in line for line in lines):
            portfolio["groups"] = {"g": self.factor()}
        if tie == "copula" and len(lines) > 1:
            portfolio["copula"] = self.copula([line["name"] for line in lines])
        if self.rng.random() < 0.12:
            rows = self.rng.lognormal(0, 1, (2, self.pick(5, 300))) * self.unit
            lines += [{"name": f"table {i}", "scenarios": x.tolist()} for i, x in enumerate(rows)]
        if self.rng.random() < 0.2:
            portfolio["mixing"] = self.factor()
        return portfolio

    def criteria(self) -> list[Body]:
        return [
            {"measure": "ruin", "threshold": self.spread(0.001, 0.2)},
            {"measure": "tvar", "level": 1 - self.spread(0.002, 0.2)},
            {"measure": "epd", "threshold": self.spread(0.001, 0.05)},
            {"measure": "std_dev", "threshold": 2.33},
            self.pick(
                {"measure": "distortion", "family": "wang", "parameter": 0.4},
                {"measure": "distortion", "family": "proportional_hazard", "parameter": 0.8},
                {"measure": "distortion", "family": "dual", "parameter": 3},
            ),
        ]
