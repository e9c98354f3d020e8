"""A portfolio on the wire."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, NamedTuple

from pydantic import Field

from engine.aggregation import portfolio
from engine.aggregation.subtotals.sharing import refuse_split, with_candidates_placed
from engine.aggregation.subtotals.tree import Subtotals
from engine.dependence.base import Copula as JointCopula
from engine.dependence.tree import side_by_side
from engine.distributions.discrete import Discrete
from engine.errors import ModelError, located
from engine.reinsurance.net.treaties import net_of
from schemas.arrays import Weights
from schemas.base import Input, Name, Workload
from schemas.catastrophe import annual_terms_need_scenarios, event_cautions, event_workload
from schemas.copula import Copula
from schemas.costs import Bytes, Seconds, simulation_bytes
from schemas.distributions import (
    Exponential,
    Gamma,
    Lognormal,
    MixedExponential,
    Pareto,
    SinglePareto,
    Weibull,
)
from schemas.frequency import Factor
from schemas.line import Line
from schemas.numerics import Numerics
from schemas.subtotals import Subtotal, resolved_copulas, tree_of
from schemas.treaties import Treaty, program_of

_ONE_FACTOR = ("independent", "gaussian", "gumbel", "clayton", "frank", "joe")
_DRAWS_TO_REORDER = 10
"""Sorting a subtotal's years and picking among them costs about as much as so many lines."""
_INVERSIONS_IN_GROUP = 40
"""A line in a group is inverted at each of about so many values of the factor."""
_MOST_DRAWS_OF_COPIES = 4
"""More untied copies than this are drawn as a sum, whose cost does not grow with their number."""
_TIGHT_TOLERANCE = 1e-7
"""Below it the series is taken again with far more terms, which adds about a second."""
_MOST_OEP_LINES, _MOST_OEP_YEARS = 10, 2**23
"""About where the engine starts to draw fewer years for an OEP, and the most that it draws."""
_IN_COLUMNS = {Lognormal, Gamma, Weibull, Pareto, SinglePareto, Exponential, MixedExponential}
_A_COLUMN_LINE = 0.3
"""The time and memory of a line with such claims, beside one that is worked on its own."""


class Resolved(NamedTuple):
    """A portfolio's parts as engine values, before its treaties and any candidates join them."""

    lines: list[portfolio.Line]
    untied: portfolio.Portfolio
    copulas: list[JointCopula | None]
    """The book's own, and then its subtotals'."""

    def tied(self) -> portfolio.Portfolio:
        copula = side_by_side(self.copulas)
        return replace(self.untied, copula=copula) if copula else self.untied


class Portfolio(Input):
    """Lines, and what ties them together."""

    lines: Annotated[list[Line], Field(min_length=1)]
    """The contracts or classes of business."""
    groups: dict[Name, Factor] = {}
    """Covariance groups by name: each factor multiplies its lines' expected claim counts."""
    mixing: Factor | None = None
    """Multiplies every line's final loss: the uncertainty of inflation, say."""
    copula: Copula | None = None
    """Joins annual losses: of subtotals, and of lines that share no group, table or events."""
    subtotals: list[Subtotal] = []
    """Parts of the book, each with its own copula, whose totals a copula can join."""
    scenario_weights: Weights | None = None
    """The weight of each row of the scenario lines; equal by default."""
    periods: Annotated[int, Field(strict=True, ge=1, le=10**8)] | None = None
    """The number of equally likely years behind the `occurrences`, empty ones included."""
    treaties: Annotated[list[Treaty], Field(max_length=100)] = []
    """Reinsurance in force. Every route then works on the net loss: the gross, less recoveries,
    plus reinstatement premiums."""

    @property
    def copulas(self) -> list[Copula]:
        """The book's own and its subtotals'."""
        return list(filter(None, [self.copula, *(each.copula for each in self.subtotals)]))

    @cached_property
    def particular_lines(self) -> list[Line]:
        """All but the plain ones: positive claims of a usual family, paid with no annual terms.

        A large book has few, and only they call for a warning or cost more than the next.
        """
        return [
            line
            for line in self.lines
            if type(line.severity) not in _IN_COLUMNS or line.has_annual_terms or line.limit == 0
        ]

    @cached_property
    def _used_groups(self) -> set[str | None]:
        return {line.group for line in self.lines}

    def resolve(self) -> portfolio.Portfolio:
        """The engine's portfolio. A `ModelError` is located from this object."""
        return self._reinsured(self.resolved().tied())

    def resolved(self) -> Resolved:
        book = self._untied(lines := resolved_lines(self.lines, "lines"))
        return Resolved(lines, book, resolved_copulas(book, self.copula, self.subtotals))

    def resolve_with(
        self, candidates: Sequence[Line], resolved: Resolved | None = None
    ) -> tuple[portfolio.Portfolio, list[str]]:
        """The portfolio followed by the candidates, and any warning of how they join it.

        A `ModelError` is located from the request. A copula over all lines alike takes in the
        candidates too, as it would if they were written.
        """
        with located("portfolio"):
            lines, book, (copula, *inner) = resolved or self.resolved()
        added, warnings = resolved_lines(candidates, "candidates"), []
        if copula is not None and self.copula is not None and not copula.is_independent:
            free = tuple(c.name for c in candidates if c.group is None and not c.is_joint)
            with located("portfolio", "copula"):
                joined = copula.joined_by(free) if self.copula.lines is None else None
            if joined is None or len(free) < len(candidates):
                warnings.append(
                    "Candidates are independent of the copula, unless it joins all lines alike "
                    "with no `lines` listed and they are not in a group, scenarios or events."
                    if not self.subtotals
                    else "A candidate that shares a subtotal's group, table or events moves with "
                    "its lines. Any other is independent of the copulas, unless the book's own "
                    "joins all its members alike with no `lines` listed."
                )
            copula = joined or copula
        try:
            tied = side_by_side([copula, *inner])
            whole = self._assembled(lines + added, tied, book.subtotals, len(lines))
            whole = with_candidates_placed(whole, len(lines)) if self.subtotals else whole
            return self._reinsured(whole, len(lines)), warnings
        except ModelError as error:
            match error.location:
                case ("lines", int(index), *field) if index >= len(lines):
                    error.location = ("candidates", index - len(lines), *field)
                case _:
                    error.location = ("portfolio", *error.location)
            raise

    def _untied(self, lines: list[portfolio.Line]) -> portfolio.Portfolio:
        """The book with its subtotals, before any copula."""
        book = self._assembled(lines, None, tree_of(self.subtotals, lines))
        if self.subtotals:
            refuse_split(book)
        return book

    def _reinsured(
        self, book: portfolio.Portfolio, written: int | None = None
    ) -> portfolio.Portfolio:
        """A treaty can name only the `written` lines, but one that names none covers them all."""
        if not self.treaties:
            return book
        if written is not None:
            program_of(self.treaties, dict(list(book.position.items())[:written]))
        return net_of(book, program_of(self.treaties, book.position))

    def _assembled(
        self,
        lines: list[portfolio.Line],
        copula: JointCopula | None,
        subtotals: Subtotals,
        checked: int = 0,
    ) -> portfolio.Portfolio:
        groups = {}
        for name, factor in self.groups.items():
            with located("groups", name):
                groups[name] = factor.resolve()
        with located("mixing"):
            mixing = self.mixing.resolve() if self.mixing and self.mixing.variance else None
        weights = self.scenario_weights
        table = [i for i, line in enumerate(lines) if isinstance(line.loss, portfolio.Scenarios)]
        if len(table) == 1 and (only := lines[table[0]]).copies > 1:
            assert isinstance(only.loss, portfolio.Scenarios)
            if weights is None or len(weights) == len(only.loss.values):
                separate = replace(only, loss=Discrete(only.loss.values, weights))
                lines, weights = [separate if line is only else line for line in lines], None
        return portfolio.Portfolio(
            tuple(lines),
            groups,
            mixing,
            copula,
            weights,
            self.periods,
            subtotals=subtotals,
            checked=checked,
        )

    def cautions(self, candidates: Sequence[Line] = ()) -> list[str]:
        """What is valid here but may not be what was meant."""
        lines = [*self.particular_lines, *candidates]
        used = self._used_groups | {line.group for line in candidates}
        idle = [
            f"No line is in the group '{name}', so it has no effect."
            for name in self.groups
            if name not in used
        ]
        free = [
            f"Treaty {position} has no premium, so its reinstatements are taken to be free."
            for position, treaty in enumerate(self.treaties)
            if treaty.is_unpriced and any(treaty.reinstatements or ())
        ]
        return [*idle[:5], *free[:5], *event_cautions(lines, self.periods)]

    def unpriced(self, figures: str) -> list[str]:
        """A warning, where these figures rest on what the treaties cost and one has no price."""
        return [
            f"Treaty {position} has no premium, so it is taken to be free in {figures}."
            for position, treaty in enumerate(self.treaties)
            if treaty.is_unpriced
        ][:5]

    def simulates(self, numerics: Numerics) -> bool:
        """Whether this book is likely to need simulation."""
        if numerics.method == "auto" and annual_terms_need_scenarios(self.particular_lines):
            return True
        if numerics.method == "auto" and self._treaties_need_scenarios:
            return True
        if numerics.method != "auto" or not (copulas := self.copulas):
            return numerics.method == "simulation"
        is_one_factor = all(each.family in _ONE_FACTOR and each.size() == 1 for each in copulas)
        return bool(self.subtotals) or not is_one_factor

    @property
    def _treaties_need_scenarios(self) -> bool:
        if all(line.scenarios is not None or line.has_certain_years for line in self.lines):
            return bool(self.treaties and self.mixing)
        is_tied = bool(self.mixing or self.copulas)
        for treaty in self.treaties:
            is_capped = treaty.aggregate_limit is not None or treaty.reinstatements is not None
            if treaty.basis == "occurrence" and (
                is_tied or is_capped or treaty.aggregate_deductible
            ):
                return True
        return any(t.attachment and t.basis == "aggregate" and t.lines for t in self.treaties)

    def workload(
        self, numerics: Numerics, variants: int = 0, added: Sequence[Line] = ()
    ) -> Workload:
        """The rough cost of evaluating the book, and that many variants of it."""
        lines, is_tied = [*self.lines, *added], bool(self.copulas)
        own, inverts_all = (
            [*self.particular_lines, *added],
            is_tied or numerics.method == "simulation",
        )
        rows = max((len(line.scenarios) for line in own if line.scenarios is not None), default=0)
        inner = sum(
            _INVERSIONS_IN_GROUP if line.group else 1
            for line in (lines if inverts_all else own)
            if line.frequency and (inverts_all or line.has_annual_terms)
        )
        in_columns = 1 - sum(type(line.severity) not in _IN_COLUMNS for line in own) / len(lines)
        weight = 1 - (1 - _A_COLUMN_LINE) * in_columns
        seconds = weight * (Seconds.LINE * len(lines) + Seconds.VARIANT * variants)
        seconds += Seconds.INVERTED_LINE * inner + Seconds.ROW_OF_VARIANT * rows * (1 + variants)
        seconds += Seconds.MIXED_LINE * (len(lines) + variants) * (self.mixing is not None)
        seconds += Seconds.CLAIMS_UNDER_COPULA * bool(is_tied and inner)
        seconds += numerics.tolerance < _TIGHT_TOLERANCE
        memory = weight * Bytes.LINE * (len(lines) + variants)
        memory += Bytes.TABLE_CELL * rows * len(lines)
        simulates = self.simulates(numerics)
        scenarios = numerics.count() if simulates else 0
        struck = lines if any(line.is_joint for line in own) else []
        events = event_workload(struck, self.periods or 0, variants, scenarios, bool(self.treaties))
        seconds, memory = seconds + events.seconds, memory + events.memory
        years = scenarios or max(rows, self.periods or 0)
        seconds += (
            len(self.treaties) * (1 + variants) * (Seconds.TREATY + Seconds.TREATY_YEAR * years)
        )
        seconds += Seconds.MIXING_UNDER_TREATIES * bool(self.treaties and self.mixing)
        if scenarios and any(treaty.basis == "occurrence" for treaty in self.treaties):
            seconds += (
                Seconds.YEAR_OF_CLAIMS * scenarios * sum(bool(line.frequency) for line in lines)
            )
        if not simulates:
            return Workload(
                len(lines), 0, 0, seconds + Seconds.TIED_LINE * len(lines) * is_tied, memory
            )
        count = numerics.count()
        draws = sum(
            line.copies if is_tied else min(line.copies, _MOST_DRAWS_OF_COPIES) for line in lines
        )
        draws += _DRAWS_TO_REORDER * len(self.subtotals)
        seconds += count * (Seconds.DRAW * (draws + 2) + Seconds.TOTAL * variants)
        seconds += Seconds.SAMPLED_VARIANT * variants
        tied = sum(len(copula.lines or self.lines) for copula in self.copulas)
        may_be_small = 0 if self.mixing else min(variants, max(len(lines) - tied, 0))
        seconds += Seconds.SMALL_LINE * may_be_small * count
        return Workload(len(lines), 0, count, seconds, memory + simulation_bytes(count))

    def oep_seconds(self, numerics: Numerics, added: Sequence[Line] = ()) -> float:
        """The rough cost of the largest occurrence, which under a copula is simulated."""
        lines = [*self.lines, *added]
        has_occurrences = all(n.frequency or n.events or n.occurrences for n in self.lines)
        if not (self.copulas and has_occurrences) or numerics.method == "transform":
            return 0.0
        drawn = min(sum(line.copies for line in lines), _MOST_OEP_LINES)
        return Seconds.YEAR_OF_CLAIMS * drawn * min(numerics.count(), _MOST_OEP_YEARS)


def resolved_lines(lines: Sequence[Line], field: str) -> list[portfolio.Line]:
    resolved: list[portfolio.Line] = []
    try:
        for line in lines:
            resolved.append(line.resolve())
    except ModelError:
        with located(field, len(resolved)):
            raise
    return resolved
