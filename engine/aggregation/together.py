"""Lines that are struck together and are no compound Poisson sum, as one annual loss.

They are the lines of a catalogue once one with annual terms shares its events, and those of a
year-event table with uncertain losses. Each variant of them has a `Total` of its own, which stands
in a transform beside the book's other lines, or is read directly where there are none.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from engine.aggregation.fourier.blocks import Independent, OutOfReach
from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.spectrum import SharedEvents, Structure
from engine.aggregation.fourier.summands import Summand, annual_logs, safe_log
from engine.aggregation.joint_lines import (
    REMEDY,
    CappedEvents,
    JointLines,
    UncertainYears,
    check_affordable,
)
from engine.aggregation.portfolio import Line, Portfolio
from engine.aggregation.struck import Struck, sharing_with_annual_terms
from engine.aggregation.variants import Variants
from engine.arrays import Complexes, Floats, floats
from engine.caching import cached_property
from engine.dependence.base import listed
from engine.distributions.base import Distribution
from engine.events.lattice import REFINING_SECONDS, Reading, Total
from engine.workers import checkpoint

_FINEST = 4
"""Times the first cells. On two axes that is sixteen times the memory."""
_TERMS_FOR_A_MEAN = 2**13
"""Of a capped line's own series, which gives its mean: that is then finer than any lattice."""


class Inner(Protocol):
    """What gives lines' own distributions, at one resolution."""

    @property
    def reading(self) -> Reading: ...

    def one_copy(self, line: Line) -> Distribution: ...

    def at_most(self, terms: int) -> "Inner": ...


def shared_events(
    portfolio: Portfolio, held: Floats, inner: Inner, is_exact: bool
) -> SharedEvents | None:
    """Unless it `is_exact`, a line with annual terms counts as independent of the others."""
    is_capped = is_exact and any(True for _ in sharing_with_annual_terms(portfolio, held))
    if is_capped or portfolio.uncertain_years:
        return Together(portfolio, held, inner, is_exact, is_capped)
    return Struck(portfolio, held, inner.one_copy) if portfolio.catalogue else None


class Together(SharedEvents):
    """`struck` serves any variant of a catalogue that is still a compound Poisson sum."""

    def __init__(
        self, portfolio: Portfolio, held: Floats, inner: Inner, is_exact: bool, is_capped: bool
    ) -> None:
        """`is_capped` says that a line with annual terms shares an event."""
        own = inner.at_most(_TERMS_FOR_A_MEAN) if is_capped else inner
        self._struck = Struck(portfolio, held, own.one_copy) if portfolio.catalogue else None
        self._wanted, self._is_exact, self._is_capped = inner.reading, is_exact, is_capped
        self._years = (
            [UncertainYears(portfolio, held, is_exact)] if portfolio.uncertain_years else []
        )
        self._portfolio, self._catalogues = portfolio, portfolio.catalogues
        self.lines = np.concatenate([own.lines for own in self._catalogues])
        self.rows: dict[Variants, Variants] = {}
        """Of some variants, those that are left to the transform: kept for the worse readings."""

    def _seconds(self, fineness: float) -> float:
        totals = (total for own in self._catalogues for total in own.totals)
        return sum(total.seconds(fineness) for total in totals if total.has_been_read)

    @cached_property
    def reading(self) -> Reading:
        """As fine as is wanted, if the totals that have been read so far can afford it."""
        fineness = min(self._wanted.fineness, _FINEST)
        while fineness > 1 and self._seconds(fineness) > REFINING_SECONDS:
            fineness /= 2
        return self._wanted._replace(fineness=fineness)

    @property
    def has_lattice(self) -> bool:
        """Whether any total that has been asked for needs one."""
        return any(total.has_lattice for own in self._catalogues for total in own.totals)

    @property
    def can_be_finer(self) -> bool:
        finer = 2 * self.reading.fineness
        return finer <= _FINEST and 0 < self._seconds(finer) <= REFINING_SECONDS

    def _families(self, copies: Floats) -> Iterator[JointLines]:
        """They are independent. An uncapped line of events may have a part in several."""
        if self._struck and self._is_capped and (whole := self._portfolio.capped_total(copies)):
            assert self._portfolio.catalogue is not None
            for total in self._portfolio.catalogue.apart(whole):
                yield CappedEvents(self._struck, total)
        yield from self._years

    def _with_totals(self, copies: Floats) -> Iterator[tuple[JointLines, Total]]:
        for family in self._families(copies):
            if (total := family.total(copies)) is None:
                continue
            if self._is_exact and total.obstacle:
                names = listed([self._portfolio.lines[line].name for line in total.lines])
                raise OutOfReach(f"Of the lines {names}, {total.obstacle}. {REMEDY}")
            yield family, total

    def _others(self, copies: Floats) -> Floats:
        """The copies that no total holds."""
        others = copies.copy()
        for family, _ in self._with_totals(copies):
            others[family.lines] = 0.0
        return others

    def alone(self, copies: Floats, sign: float = 0.0) -> Distribution | None:
        """The total of these copies, if one family holds them all."""
        found = list(self._with_totals(copies))
        if len(found) != 1 or self._others(copies).any():
            return None
        return found[0][0].losses(copies, self.reading._replace(sign=sign, is_alone=True))[0].loss

    def weighted(
        self, copies: Floats, sign: float = 0.0
    ) -> Iterator[tuple[JointLines, Iterator[tuple[int, float, Distribution]]]]:
        """For each family of the book: each of its lines, that line's mean in it, and its total
        weighted by that line."""
        for family, total in self._with_totals(copies):
            each = family.weighted(copies, self.reading._replace(sign=sign))
            yield family, zip(total.lines, family.means(copies, self.reading), each, strict=True)

    def expanded(self, structure: Structure, variants: Variants) -> tuple[Structure, Variants]:
        """The structure with each variant's totals as annual losses, and the variants in terms of
        those. All are costed before any is worked, so that too many are refused at once."""
        touched = variants.within(self.lines)[0].tolist()
        every = {-1: variants.base} | {row: variants.copies(row) for row in touched}
        seconds, totals = 0.0, set[Total]()
        for copies in every.values():
            checkpoint()
            for total in {total for _, total in self._with_totals(copies)} - totals:
                totals.add(total)
                seconds += total.seconds(1) if self._is_exact and total.has_lattice else 0.0
                check_affordable(seconds, len(every), self._portfolio.uncertain_years)
        losses: dict[tuple[Total, bytes], list[Summand]] = {}
        rows: dict[int, list[Summand]] = {row: [] for row in every}
        for row, copies in every.items():
            for family, total in self._with_totals(copies):
                if (key := (total, copies[total.lines].tobytes())) not in losses:
                    losses[key] = family.losses(copies, self.reading)
                rows[row] += losses[key]

        base = self._others(variants.base)
        changes = floats([self._others(variants.copies(r)) - base for r in range(len(variants))])
        variants = Variants(base, changes)
        if self._struck:
            structure, variants = self._struck.expanded(structure, variants)
        added, in_base = [each for own in losses.values() for each in own], rows.pop(-1)
        place = {summand: index for index, summand in enumerate(added)}
        steps = [
            (row, place[summand], sign)
            for row, own in rows.items()
            for sign, summands in ((1.0, own), (-1.0, in_base))
            for summand in summands
        ]
        block = Independent(len(structure.summands) + np.arange(len(added)), added)
        return (
            Structure([*structure.summands, *added], [*structure.blocks, *[block] * bool(added)]),
            variants.exchanged(self.lines[:0], floats([x in in_base for x in added]), steps),
        )

    @cached_property
    def copy_moments(self) -> Floats:
        moments = list(self._struck.copy_moments) if self._struck else []
        for years in self._years:
            moments += [floats(years.one_copy(line, self.reading)) for line in years.lines.tolist()]
        return floats(moments)

    def covariances(self, held: Floats, weights: Floats) -> Floats:
        found = self._struck.covariances(held, weights) if self._struck else 0 * weights
        return floats(
            found + sum(x.covariances(held, weights, self.reading) for x in self._families(held))
        )

    def biased_logs(self, copies: Floats, contour: Contour) -> tuple[Complexes, Complexes]:
        """As `Struck` gives them. A line that a total holds has E[X exp(-s T)] / E[exp(-s T)],
        added over each such total T."""
        logs = np.zeros(contour.terms, complex)
        by_line = np.zeros((len(self.lines), contour.terms), complex)
        if self._struck:
            logs, biased = self._struck.biased_logs(self._others(copies), contour)
            by_line[: len(self._struck.lines)] = np.exp(biased)
        for family, lines in self.weighted(copies):
            logs = logs + (
                own := annual_logs(contour, family.losses(copies, self.reading)[0].loss, 0.0)
            )
            for line, mean, weighted in lines:
                by_line[self.lines == line] += mean * np.exp(
                    annual_logs(contour, weighted, 0.0) - own
                )
        return logs, safe_log(by_line)
