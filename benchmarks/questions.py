"""The requests to put to one random book, each with its right answers."""

from typing import NamedTuple

from benchmarks.books import Body, Book, Books, kind_of
from benchmarks.references import figures
from benchmarks.references.figures import ZERO, Figure
from benchmarks.references.laws import Atoms, Law
from benchmarks.references.portfolio import total

MOST_KINKS = 300
"""A distortion of a law with more would take the reference too long to integrate."""
LEAST_TOTAL_MARGINAL = 0.05
"""Marginal capitals that add up to less of the capital than this are no basis for shares."""
CONTRIBUTIONS = {"marginal": figures.marginals, "euler": figures.euler, "shapley": figures.shapley}


class Expected(NamedTuple):
    """A figure in the answer: `field` of the object at `place`, with its error in `error`."""

    label: str
    place: tuple[str | int, ...]
    field: str
    reference: Figure
    error: str = "error"


class Question(NamedTuple):
    route: str
    body: Body
    expected: list[Expected]
    technical_premium: Figure = ZERO
    """Of one copy of the contract that a quote's candidates offer."""


def _label(criterion: Body) -> str:
    return " ".join(str(value) for value in criterion.values() if value != "distortion")


class Questions:
    def __init__(self, seed: int) -> None:
        self.draw = Books(seed)
        self.book: Book = getattr(self.draw, kind_of(seed))()
        self.portfolio = self.book.portfolio
        self.law: Law = total(self.portfolio)

    def quantile(self) -> Body:
        level = self.draw.pick(*self.book.levels)
        ruin = {"measure": "ruin", "threshold": round(1 - level, 9)}
        return self.draw.pick(ruin, {"measure": "var", "level": level})

    def tvar(self) -> Body:
        return {"measure": "tvar", "level": self.draw.pick(*self.book.levels)}

    def epd(self) -> Body:
        return {"measure": "epd", "threshold": self.draw.amount(0.001, 0.05)}

    def std_dev(self) -> Body:
        has_variance = self.law.tail_index > 2
        return {"measure": "std_dev", "threshold": 2.33} if has_variance else self.tvar()

    def distortion(self) -> Body:
        if len(self.law.kinks) > MOST_KINKS and not isinstance(self.law, Atoms):
            return self.epd()
        least_power = min(max(0.6, 1.15 / self.law.tail_index), 0.96)
        family, parameter = self.draw.pick(
            ("wang", self.draw.amount(0.2, 1.6)),
            ("proportional_hazard", self.draw.amount(least_power, 0.97)),
            ("dual", self.draw.amount(1.5, 10)),
        )
        return {"measure": "distortion", "family": family, "parameter": parameter}

    def capital(self) -> Question:
        """A quantile and two other criteria, and the safety of a round amount of assets."""
        second = self.draw.pick(self.epd, self.std_dev, self.distortion, self.distortion)
        criteria = [self.quantile(), self.tvar(), second()]
        mean, required = figures.mean(self.law), [figures.assets(self.law, c) for c in criteria]
        held = float(f"{self.draw.pick(*required).value:.{self.draw.pick(2, 3)}g}")
        expected = [
            Expected(_label(criterion), ("results", i), "capital", assets - mean)
            for i, (criterion, assets) in enumerate(zip(criteria, required, strict=True))
        ]
        ruin, deficit = figures.ruin_probability(self.law, held), figures.deficit(self.law, held)
        expected += [
            Expected(f"at {held:g}", ("adequacy", 0), "ruin_probability", ruin),
            Expected(f"at {held:g}", ("adequacy", 0), "epd_ratio", deficit / mean, "epd_error"),
        ]
        body = {"portfolio": self.portfolio, "criteria": criteria, "assets": [held]}
        return Question("/capital", body, expected)

    def _criterion(self) -> Body:
        usual = (self.tvar, self.tvar, self.tvar, self.quantile, self.quantile, self.quantile)
        return self.draw.pick(*usual, self.epd, self.epd, self.std_dev, self.distortion)()

    def _contributions(self, allocation: str) -> tuple[Body, Figure, list[Figure]]:
        """A criterion under which the allocation has a meaning, the capital, and each line's part.

        Euler's derivative need not exist at a quantile that is an atom. In a short table the
        marginal capitals of a remote tail can add up to less than nothing, so a near one is last.
        """
        for criterion in self._criterion(), self.tvar(), {"measure": "tvar", "level": 0.5}:
            whole = figures.capital(self.portfolio, criterion)
            if allocation == "euler" and criterion["measure"] in ("var", "ruin"):
                point = figures.assets(self.law, criterion)
                if figures.jump(self.law, point.value) > 1e-9:
                    continue
            parts = CONTRIBUTIONS[allocation](self.portfolio, criterion, whole)
            added = sum(parts, ZERO)
            if added.value - 10 * added.uncertainty > LEAST_TOTAL_MARGINAL * whole.value > 0:
                break
        return criterion, whole, parts

    def allocate(self) -> Question:
        allocation = "euler" if self.book.has_euler and self.draw.chance(0.45) else "marginal"
        if len(self.portfolio["lines"]) <= 3 and self.draw.chance(0.1):
            allocation = "shapley"
        criterion, whole, parts = self._contributions(allocation)
        if allocation == "marginal":
            parts = [part * (whole / sum(parts, ZERO)) for part in parts]
        label = f"{allocation}, {_label(criterion)}"
        expected = [Expected(label, ("lines", i), "allocated", x) for i, x in enumerate(parts)]
        body = {"portfolio": self.portfolio, "criterion": criterion, "allocation": allocation}
        return Question("/allocate", body, expected)

    def quote(self) -> Question:
        """One contract, offered below its technical premium and again above it."""
        criterion, whole, parts = self._contributions("marginal")
        pricing = {"risk_free_rate": 0.03, "target_return": 0.15, "expense_ratio": 0.1}
        line = self.draw.candidate(whole.value) | {"name": "candidate"}
        if self.book.open_group and line.get("severity", {}).get("family") == "gamma":
            line |= {
                "group": self.book.open_group,
                "frequency": {"mean": line["frequency"]["mean"]},
            }
        joined = self.portfolio | {"lines": [*self.portfolio["lines"], line]}
        marginal = figures.capital(joined, criterion) - whole
        allocated = marginal * (whole / sum(parts, ZERO))
        loaded = figures.mean(total({"lines": [line | {"group": None}]}))
        loaded += allocated * figures.risk_load_rate(line, pricing)
        technical = loaded * (1 / (1 - pricing["expense_ratio"]) / line.get("copies", 1))
        gaps = [sign * self.draw.amount(0.002, 0.3) for sign in (-1, 1)]
        premiums = [abs(float(technical.value)) * (1 + gap) for gap in gaps]
        candidates = [line | {"name": f"offer {i}", "premium": p} for i, p in enumerate(premiums)]
        body = {"portfolio": self.portfolio, "criterion": criterion, "pricing": pricing}
        return Question(
            "/quote",
            body | {"candidates": candidates},
            [Expected(_label(criterion), ("candidates", 0), "marginal_capital", marginal)],
            technical,
        )


def questions(seed: int) -> list[Question]:
    """Capital, then an allocation or a quote; for half the books, one again by simulation."""
    asker = Questions(seed)
    has_parts = len(asker.portfolio["lines"]) > 1
    second = asker.allocate if has_parts and asker.draw.chance(0.6) else asker.quote
    asked = [asker.capital(), second()]
    if asker.draw.chance(0.5):
        again = asker.draw.pick(*asked)
        numerics = {"method": "simulation", "seed": seed + 1}
        asked.append(again._replace(body=again.body | {"numerics": numerics}))
    return asked
