"""Thousands of variants as combinations of a few transforms, by interpolation in the frequency.

Given its group's factor a, a line has the transform phi_a(s). With T_a(s) for the book's transform
on the event that the factor is a, the book with n more copies of the line has

    T(s) + sum over a of T_a(s) g_a(s),    where g_a = phi_a^n - 1.

The book is so wide beside a small line that g_a(s) / s barely bends over all the series' terms. So
its values at a few Chebyshev points give its coefficients c in the Chebyshev polynomials C_d, and

    T(s) + sum over a and d of c_(a, d) [T_a(s) s C_d(s)]

is the variant's transform. The brackets are the same for every line of the group. A variant is then
some dozens of numbers, and its transform is never formed: inversion is linear, so it is applied to
the brackets instead. A line is taken in this way only if its last coefficients show that nothing is
lost. Chebyshev interpolation is standard; this use of it is our own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import special

from engine.aggregation.fourier.blocks import Block, ByStep, Logs
from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.small_lines import LargeGroup
from engine.aggregation.variants import Variants
from engine.arrays import Complexes, Flags, Floats, Integers, complexes, floats
from engine.caching import cached_property
from engine.distributions.counts import mixed_poisson_logs
from engine.workers import checkpoint

LEAST_VARIANTS = 256
"""Of one group. Fewer are not several times as many as the brackets. For speed."""
_POINTS = 12
"""With their conjugates they fix a polynomial of degree 23, which gives exp(-s y) to rounding as
far as `Expansions` reach."""
_PLACES = np.cos((np.arange(_POINTS, 0, -1) - 0.5) * np.pi / (2 * _POINTS))
"""The positive Chebyshev points, rising, as shares of the last frequency."""
_DEGREES = np.arange(2 * _POINTS)
"""Of the polynomials: as many as the points have real and imaginary parts."""
_PHASES = np.where(_DEGREES % 2, 1j, 1)
"""A transform's real part is even in the frequency and its imaginary part odd. So with these
factors in the polynomials, the coefficients are real."""
_NORMS = np.where(_DEGREES, _POINTS / 2, _POINTS)
"""Each polynomial's sum of squares over those points."""
_TO_COEFFICIENTS = (chebvander(_PLACES, _DEGREES[-1]) * _PHASES / _NORMS).T.copy().view(float).T
"""From the real and imaginary parts at the points, by the polynomials' discrete orthogonality."""
_LAST_COEFFICIENT = 1e-14
"""Of the first, which is about the line's mean: some tens of roundings. Those left out are less."""
_MOST_TURN = 4.0
"""A line whose mean times the last frequency is more would fail that test, and is not tried."""
_LINES_AT_ONCE = 512
"""Few enough that their values stay in cache."""


class Combinations(NamedTuple):
    """What some rising rows add to the book's transform: `weights` times `basis`."""

    rows: Integers
    weights: Floats
    basis: Complexes


@dataclass(frozen=True)
class LowRank:
    """Transforms [rows, frequencies], of which only the `listed` rows have their `values`."""

    count: int
    listed: Integers
    values: Complexes
    book: Complexes
    groups: Sequence[Combinations]

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, len(self.book)

    def __getitem__(self, part: tuple[slice, slice]) -> "LowRank":
        """Some rising rows, and some of their terms."""
        chosen, terms = range(self.count)[part[0]], part[1]

        def among(rows: Integers) -> tuple[Integers | slice, Integers]:
            """Which of these are chosen, and their numbers then."""
            own = slice(*rows.searchsorted([chosen.start, chosen.stop]))
            if chosen.step == 1:
                return own, rows[own] - chosen.start
            places, between = np.divmod(rows[own] - chosen.start, chosen.step)
            return own.start + np.flatnonzero(between == 0), places[between == 0]

        groups = []
        for rows, weights, basis in self.groups:
            own, places = among(rows)
            if len(places):
                groups.append(Combinations(places, weights[own], basis[:, terms]))
        own, listed = among(self.listed)
        return LowRank(len(chosen), listed, self.values[own, terms], self.book[terms], groups)


def products(transforms: Complexes | LowRank, basis: Complexes) -> Floats:
    """The real part of each row of the basis times each transform's conjugate, [basis, rows]."""
    if not isinstance(transforms, LowRank):
        return floats(basis.view(float) @ transforms.view(float).T)
    found = np.empty((transforms.count, len(basis)))
    found[transforms.listed] = products(transforms.values, basis).T
    book = products(transforms.book, basis)
    for rows, weights, own in transforms.groups:
        found[rows] = weights @ products(own, basis).T + book
    return found.T


def in_full(transforms: Complexes | LowRank) -> Complexes:
    """Every row's transform, formed."""
    if not isinstance(transforms, LowRank):
        return transforms
    found = np.empty(transforms.shape, complex)
    found[transforms.listed] = transforms.values
    for rows, weights, basis in transforms.groups:
        found[rows] = (weights @ basis.view(float)).view(complex) + transforms.book
    return found


class InterpolatedGroup:
    """A group with a discrete factor, on one contour. The variants that it has `taken` each change
    one small line, and have `weights`. The `others` are worked as in any large group."""

    def __init__(self, group: LargeGroup, variants: Variants, contour: Contour) -> None:
        """Each of the variants must change one line, and no two the same."""
        assert variants.single_steps is not None
        changed, steps = variants.single_steps
        self._group, self._contour, (self._nodes, masses) = group, contour, group.rule(1.0)
        tried = self._small(changed, steps)[1:]  # so that there is always some other
        weights = np.empty((len(tried), len(masses), len(_DEGREES)))
        (sizes, gains), is_taken = np.empty((2, len(tried))), np.empty(len(tried), bool)
        held = np.zeros(weights.shape[1:])
        for start in range(0, len(tried), _LINES_AT_ONCE):
            checkpoint()
            some = slice(start, start + _LINES_AT_ONCE)
            lines = changed[tried[some]]
            own, weights[some], changes = self._coefficients(lines, steps[tried[some]])
            sizes[some], gains[some] = (np.abs(x).max(axis=(1, 2)) for x in (changes, 1 + changes))
            is_taken[some] = _has_settled(own) & _has_settled(weights[some])
            held += np.tensordot(variants.base[lines] * is_taken[some], own, 1)
        self.taken, self.weights = tried[is_taken], weights[is_taken].reshape(-1, held.size)
        self.sizes = sizes[is_taken]
        """For each variant taken, the largest |g| at any node and point."""
        self._gain = gains.max(where=is_taken, initial=1.0)
        """The largest |1 + g| of them all."""
        shares = contour.s.imag / contour.s[-1].imag
        self._polynomials = (chebvander(shares, _DEGREES[-1]) * _PHASES).T * contour.s
        lines = np.delete(np.arange(len(group.lines)), changed[self.taken])
        self.others, self._variants = variants.within(lines)
        self._rest = _Remainder(group, lines, held @ self._polynomials)

    @classmethod
    def of(cls, block: Block, variants: Variants, contour: Contour) -> Self | None:
        """None unless it is such a group, and takes many of the variants."""
        if not (isinstance(block, LargeGroup) and block.expansions and variants.single_steps):
            return None
        if not LEAST_VARIANTS <= len(variants) == len(variants.changed):
            return None
        group = cls(block, variants, contour)
        return group if len(group.taken) >= LEAST_VARIANTS else None

    def _small(self, changed: Integers, steps: Floats) -> Integers:
        """The variants whose line has an expansion, and a mean that is short beside every wave."""
        assert self._group.expansions is not None
        plain, s = self._group.plain, self._contour.s
        means = np.full(len(self._group.lines), np.inf)
        means[plain.rows] = plain.expected_claims * plain.raw[:, 0] * self._nodes.max()
        is_small = means[changed] * np.abs(steps).clip(min=1) * abs(s[-1]) <= _MOST_TURN
        return np.flatnonzero(is_small & self._group.expansions.holds(s)[changed])

    def _coefficients(self, lines: Integers, steps: Floats) -> tuple[Floats, Floats, Complexes]:
        """Of ln(phi) / s and of g / s, [lines, nodes, degrees]; and g itself at the points."""
        assert self._group.expansions is not None
        plain = self._group.plain.of(lines)
        s = self._contour.damping + 1j * self._contour.s[-1].imag * _PLACES
        claims = self._group.expansions.of(lines).less_one(s, plain.expected_claims)
        contagions = plain.contagions[:, None, None]
        logs = mixed_poisson_logs(claims[:, None], contagions, self._nodes[:, None])
        changes = special.expm1(logs * steps[:, None, None])
        values = (np.stack([logs, changes]) * (1 / s)).view(float)
        own, weights = np.tensordot(values, _TO_COEFFICIENTS, 1)
        return own, weights, changes

    @cached_property
    def logs(self) -> Logs:
        """The group's log transform for the base, and for the `others`."""
        return self._rest.logs(self._variants, self._contour)(1.0)

    def _by_node(self, book: Complexes) -> Complexes:
        """ln T_a, from the whole book's log transform."""
        beside, masses = book - self.logs.base, self._group.rule(1.0)[1]
        return complexes(beside + self._rest.bases + np.log(masses)[:, None])

    def basis(self, book: Complexes) -> Complexes:
        """The brackets, with a row for each node and degree."""
        brackets = np.exp(self._by_node(book))[:, None] * self._polynomials
        return complexes(brackets.reshape(-1, len(book)))

    def ceiling(self, book: Complexes) -> Floats:
        """The most that the logarithm of any taken variant's size can be, as the points show."""
        return floats(np.logaddexp.reduce(self._by_node(book).real) + np.log(self._gain))


class _Remainder(LargeGroup):
    """Some lines of a group, beside others whose log transform is `known`, [nodes, terms]."""

    def __init__(self, group: LargeGroup, lines: Integers, known: Complexes) -> None:
        summands = [group.summands[line] for line in lines.tolist()]
        super().__init__(lines, summands, group.rule, partial(group.rule, 1.0), True, np.inf)
        self.expansions, self._known = group.expansions and group.expansions.of(lines), known
        self.bases = np.empty_like(known)
        """The log transform of the base at each node, once it has been averaged."""

    def _averaged(
        self,
        given: Callable[[Floats, slice], tuple[Complexes, Complexes]],
        *more: Any,
        **named: Any,
    ) -> ByStep:
        """With the known lines added at each node, before the mean."""

        def with_known(nodes: Floats, band: slice) -> tuple[Complexes, Complexes]:
            base, rows = (x + self._known[:, band] for x in given(nodes, band))
            self.bases[:, band] = base
            return base, rows

        return super()._averaged(with_known, *more, **named)


def _has_settled(coefficients: Floats) -> Flags:
    """Whether the last even and odd ones are negligible at every node."""
    sizes = np.abs(coefficients[..., [0, -2, -1]])
    is_slight = sizes[..., 1] + sizes[..., 2] <= _LAST_COEFFICIENT * sizes[..., 0]
    return np.asarray(is_slight.all(axis=1))


class LowRankLogs(NamedTuple):
    """The log transforms of the `listed` variants, of which the first is the book, and the groups
    that have taken the rest, each with the rows of those."""

    listed: Integers
    logs: Complexes
    groups: Sequence[tuple[Integers, InterpolatedGroup]]

    @property
    def real(self) -> Floats:
        """The logarithms of the listed rows' sizes, and a bound on those of each group's."""
        return np.vstack([self.logs.real, *(x.ceiling(self.logs[0]) for _, x in self.groups)])

    def combinations(self, shift: Complexes) -> list[Combinations]:
        """With `shift` added to every log transform."""
        book = self.logs[0] + shift
        return [Combinations(rows, x.weights, x.basis(book)) for rows, x in self.groups]

    def noise(self, listed: Floats) -> Floats:
        """Of every row, from the listed rows': the book's, grown as much as any term may be."""
        found = np.empty(len(self.listed) + sum(len(rows) for rows, _ in self.groups))
        found[self.listed] = listed
        for rows, group in self.groups:
            found[rows] = listed[0] * (1 + group.sizes)
        return found
