"""A group of many lines, most of them small: their transforms as power series in its factor.

Given the factor a, a line with contagion c has the transform (1 - c z a)^(-1 / c), where z is its
expected count times E[exp(-s Y)] - 1. Taking a logarithm and an exponential of that for every
line, node and frequency is nearly all the work of a large book. But for a small line z a is small
at every frequency that the book's series needs, and the logarithmic and binomial series serve:

    ln (1 - c z a)^(-n / c) = n * sum of c^(k-1) (z a)^k / k, and
    (1 - c z a)^(-n / c) = sum of b_k (z a)^k, with b_(k+1) = b_k (n + k c) / (k + 1).

By the first, all the small lines of the book are one polynomial in a. By the second, the book with
n more copies of one of them has the transform sum of b_k z^k E[a^k T(a)], where T(a) is the book's
own given a. So the factor is integrated over once for each power, and not once for each line.
Both are cut where a bound on the remainder is below the rounding of a double. This use of them is
our own.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.aggregation.fourier.blocks import ByStep, Conditioned, Logs, biased_given
from engine.aggregation.fourier.contour import Contour
from engine.aggregation.fourier.stacks import MANY_LINES, MixedPoissons, stacked, stacked_moments
from engine.aggregation.fourier.summands import TINY, Conditional, Summand, safe_log
from engine.aggregation.variants import Variants
from engine.arrays import EPSILON, Complexes, Flags, Floats, Integers
from engine.caching import cached_property
from engine.distributions.expansions import Expansions
from engine.workers import checkpoint

_MOST_RATIO = 0.25
"""Of c z a in a small line, in which n z a is within 1 as well."""
_POWERS = 36
"""With those bounds, so many terms always reach `_LAST_TERM`."""
_LAST_TERM = EPSILON / 8
"""The remainder is under twice this, and so under half a rounding of the first term."""
_ORDERS = np.arange(_POWERS)
_VALUES_AT_ONCE = 2**14
"""Few enough that the arrays of Horner's rule stay in cache."""


class _Series(NamedTuple):
    """Some small lines on one contour. The factor is in units of its highest node."""

    lines: Integers
    z: Complexes
    contagions: Floats
    bounds: Floats
    """Of the size of each line's z."""

    def in_turn(self, places: Integers) -> Iterator[Integers]:
        """Positions in `places`, a few at a time and by size, so that like needs go together."""
        order, step = self.bounds[places].argsort(), max(_VALUES_AT_ONCE // self.z.shape[1], 1)
        for start in range(0, len(order), step):
            checkpoint()
            yield order[start : start + step]

    def polynomial(self, copies: Floats) -> Complexes:
        """The coefficients in the factor of so many copies' log transform, [powers, terms]."""
        found, held = np.zeros((_POWERS, self.z.shape[1]), complex), np.flatnonzero(copies)
        for some in map(held.__getitem__, self.in_turn(held)):
            z, c, weights = self.z[some], self.contagions[some], copies[some]
            power = z.copy()
            for k in range(1, 1 + _needed(np.full(_POWERS, (c * self.bounds[some]).max()))):
                found[k] += (weights / k @ power.view(float)).view(complex)
                power *= z
                weights = weights * c
        return found

    def summed(
        self,
        places: Integers,
        steps: Floats | None,
        means: Complexes,
        times: Complexes | None = None,
    ) -> Iterator[tuple[Integers, Complexes]]:
        """ln of the sum of b_k z^k exp(means_k), `times` any factor, for some `places` at a time.

        The b_k are those of so many `steps` of copies, or with none those of 1 / (1 - c z).
        """
        largest = means.real.max(axis=0)
        scaled = np.exp(means - largest)
        for some in self.in_turn(places):
            z, c = self.z[places[some]], self.contagions[places[some], None]
            ratios = (
                c + 0 * _ORDERS
                if steps is None
                else (steps[some, None] + c * _ORDERS) / (_ORDERS + 1)
            )
            powers = _needed((np.abs(ratios) * self.bounds[places[some], None]).max(axis=0))
            total = np.repeat(scaled[None, powers - 1], len(some), axis=0)
            parts = total.view(float)
            for k in reversed(range(powers - 1)):
                total *= z
                parts *= ratios[:, k, None]
                total += scaled[k]
            if times is not None:
                total *= times[some]
            sizes = np.log(np.abs(total) + TINY)
            total.imag = np.arctan2(total.imag.copy(), total.real.copy())
            np.add(sizes, largest, out=total.real)
            yield some, total


def _needed(ratios: Floats) -> int:
    """How many terms a series needs, if each is at most these multiples of the one before.

    The ratios are below a half by then, so the remainder is under twice the first term left out.
    """
    return 1 + int(np.count_nonzero(np.cumprod(ratios) > _LAST_TERM))


class LargeGroup(Conditioned):
    """A covariance group whose small lines go by the series, and the others node by node."""

    expansions: Expansions | None = None
    """Of its lines' payments, where they are known."""

    @cached_property
    def _highest(self) -> float:
        return float(self.rule(1.0)[0].max())

    @cached_property
    def plain(self) -> MixedPoissons:
        return MixedPoissons.among(self.summands, range(len(self.summands)))

    @cached_property
    def conditional_moments(self) -> tuple[Floats, Floats]:
        nodes, weights = self._moment_rule()
        return stacked_moments(self.summands, nodes, self.plain), weights

    def _series(self, is_wanted: Flags, steps: Floats, contour: Contour) -> _Series | None:
        """Of the wanted lines that are small even in steps of so many copies, if they are many.
        The first is left out, so that there are always some others.

        |E[exp(-s Y)] - 1| is at most 2, and at most |s| E[Y].
        """
        if not contour.is_plain:
            return None
        plain = self.plain
        claims = plain.expected_claims * self._highest
        bounds = claims * np.minimum(2.0, abs(contour.s[-1]) * plain.raw[:, 0])
        sizes = bounds * np.maximum(
            np.abs(steps[plain.rows]).clip(min=1), plain.contagions / _MOST_RATIO
        )
        small = np.flatnonzero(is_wanted[plain.rows] & (sizes <= 1))[1:]
        if len(small) < MANY_LINES:
            return None
        lines = plain.rows[small]
        z = self._less_one(lines, claims[small], contour)
        return _Series(lines, z, plain.contagions[small], bounds[small])

    def _less_one(self, lines: Integers, claims: Floats, contour: Contour) -> Complexes:
        """So many claims times E[exp(-s Y)] - 1: by its expansion, or else by quadrature."""
        known = self.expansions.of(lines) if self.expansions else Expansions.blank(len(lines))
        z, rest = known.less_one(contour.s, claims), np.flatnonzero(~known.holds(contour.s))
        payments = [self.summands[line].loss for line in lines[rest].tolist()]
        z[rest] = contour.claims_less_one(payments) * claims[rest, None]
        return z

    def _others(self, series: _Series, is_wanted: Flags) -> tuple[Integers, list[Summand]]:
        others = np.setdiff1d(np.flatnonzero(is_wanted), series.lines, assume_unique=True)
        return others, [self.summands[line] for line in others.tolist()]

    def small_sum(self, copies: Floats, contour: Contour) -> tuple[Integers, Conditional] | None:
        """Its small lines, if they are many, and the log transform of so many copies of them."""
        if (series := self._series(copies > 0, np.zeros(len(copies)), contour)) is None:
            return None
        return series.lines, partial(self._at_nodes, series.polynomial(copies[series.lines]))

    def _at_nodes(self, polynomial: Complexes, nodes: Floats, band: slice) -> Complexes:
        return np.vander(nodes / self._highest, _POWERS, increasing=True) @ polynomial[:, band]

    def _with_powers(
        self,
        polynomial: Complexes,
        others: Callable[[Floats, slice], tuple[Complexes, Complexes]],
        rows: int,
        summands: Sequence[Summand],
        contour: Contour,
    ) -> ByStep:
        """The rows of the `others` beside the small lines, and then ln E[a^k T(a)] for each k."""

        def given(nodes: Floats, band: slice) -> tuple[Complexes, Complexes]:
            small = self._at_nodes(polynomial, nodes, band)
            base, rows = others(nodes, band)
            powers = base + _ORDERS[:, None, None] * safe_log(nodes / self._highest)[:, None]
            return base + small, np.concatenate([rows, powers]) + small

        size = max(rows, len(summands)) + _POWERS
        return self._averaged(given, rows + _POWERS, summands, contour, size)

    def logs(self, variants: Variants, contour: Contour) -> ByStep:
        """By the series if each variant changes one line, and many lines are small."""
        is_present = np.isin(np.arange(len(self.lines)), variants.present)
        if (single := variants.single_steps) is None:
            return super().logs(variants, contour)
        changed, steps = single
        largest = np.zeros(len(self.lines))
        np.maximum.at(largest, changed, np.abs(steps))
        if (series := self._series(is_present, largest, contour)) is None:
            return super().logs(variants, contour)
        lines, summands = self._others(series, is_present)
        direct, own = variants.within(lines)
        each = stacked(summands, np.arange(len(lines)), contour)
        averaged = self._with_powers(
            series.polynomial(variants.base[series.lines]),
            lambda nodes, band: own.sums(each(nodes, band)),
            *(len(own), summands, contour),
        )
        rows = np.setdiff1d(np.arange(len(variants)), direct, assume_unique=True)
        places = series.lines.searchsorted(changed[rows])

        def at(step: float) -> Logs:
            base, found = averaged(step)
            logs = np.empty((len(variants), contour.terms), complex)
            logs[direct] = found[:-_POWERS]
            for some, summed in series.summed(places, steps[rows], found[-_POWERS:]):
                logs[rows[some]] = summed
            return Logs(base, logs)

        return at

    def biased_logs(self, copies: Floats, contour: Contour) -> ByStep:
        """For a small line, E[X exp(-s S) | a] is T(a) times its expected count, a E[Y exp(-s Y)]
        and 1 / (1 - c z a)."""
        if (series := self._series(copies > 0, np.zeros(len(copies)), contour)) is None:
            return super().biased_logs(copies, contour)
        lines, summands = self._others(series, np.ones(len(copies), bool))
        averaged = self._with_powers(
            series.polynomial(copies[series.lines]),
            biased_given(summands, copies[lines], contour),
            *(len(lines), summands, contour),
        )
        small = [self.summands[line] for line in series.lines.tolist()]
        weighted = contour.claims_size_biased([summand.loss for summand in small])
        counts = self.plain.expected_claims[self.plain.rows.searchsorted(series.lines)]
        weighted *= (copies[series.lines] * counts * self._highest)[:, None]

        def at(step: float) -> Logs:
            base, found = averaged(step)
            logs = np.empty((len(copies), contour.terms), complex)
            logs[lines] = found[:-_POWERS]
            means = found[1 - _POWERS :]
            for some, summed in series.summed(np.arange(len(small)), None, means, weighted):
                logs[series.lines[some]] = summed
            return Logs(base, logs)

        return at
