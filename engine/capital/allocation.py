"""Ways to share a book's capital K among its lines. Each gives line X a contribution:

    marginal            K(S) - K(S - X)
    marginal_variance   Var(S) - Var(S - X)
    covariance          Cov(X, S)
    euler               the derivative of K(S + h X) at h = 0
    standalone          K(X)
    shapley             the mean of K(A + X) - K(A) over all orders, with A the lines before X
    percentile_layer    the integral of E[X / S | S > y] from 0 to the assets, less E[X]

The first two are from Meyers (Underwriting Risk, section 4 and equation 5.8). The last is Bodoff's
method, as the documentation of the `aggregate` package states it ("Bodoff's Percentile Layer
Capital Method"). The others are standard. `shares` scales contributions to add up to 1.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import comb

from engine.aggregation.book import Basis, Book
from engine.aggregation.evaluation import Figure
from engine.aggregation.variants import Variants
from engine.arrays import TINY, Floats, floats
from engine.caching import cached_property
from engine.capital.cells import Cells, weighted_by_cell, with_far_tail
from engine.capital.criteria import Criterion, variance
from engine.distributions.discrete import nudged
from engine.errors import ModelError
from engine.sobol import half_width

MOST_EXACT_PLAYERS = 12
"""Each further line would double the 4,096 coalitions."""
_LEAST_PAIRS, _MOST_PLAYERS = 8, 1000
"""Of orders, so that their spread gives an error; and of lines, which then make 16,000 coalitions.
Smaller books get as many pairs as make about 4,096."""
_IN_A_STACK = 1e-8
"""The rounding of a variant read on a window made for another total. Found by trial."""
_LARGE_CHANGE = 1000
"""A change of a few thousandths of the capital leaves two totals with no error in common."""
_OF_A_COPY = 5e-11
"""Of the book's size: the rounding in one copy's marginal, which its copies multiply. By trial."""
_REACH = 4
"""Deviations of a line: past the 1-in-10,000 point of a narrow hump, which is nearly normal."""
_SHIFTS_PANELS = 10
"""A tenth of the capital moves a total's features across the panels of an integral. By trial."""
_WITHIN_CELLS = 3e-3
"""The width in normal score of a sample's cells: the share of a line's spread lost in one."""
_WIDE_GAP = 0.02
"""Contributions that miss the capital by more straddle a step, and any line may own the rest."""
_LOOSER = 10
"""A line's figure is a difference of capitals, and is sought to ten times their tolerance."""
_SMALL_LINE = 10
"""A figure this many times below the lines' mean is sought no finer, since it may be 0."""
_ROUNDING = 1e-11
"""Of the contributions' size: the least error, and a sum that counts as 0. By trial."""
_JUST_BELOW = 1e-9
"""Of the assets: past their rounding, so that an atom on them pierces the top layer."""
_NO_LOSS = 1e-10
"""A total below this share of the assets is a rounded 0, which has no shares X / S."""


class Allocation(ABC):
    """Prepared for one portfolio, so that the book and its rivals share the variants' work."""

    what: ClassVar[str]
    """What the shares are in proportion to, for messages."""
    adds_up: ClassVar[bool] = False
    """Whether the contributions sum to the capital, so that a negative sum is no fault."""
    is_in_money: ClassVar[bool] = True
    basis: ClassVar[Basis] = "lines"

    def __init__(self, copies: Floats, seed: int = 0) -> None:
        self.copies, self.seed = copies, seed

    @abstractmethod
    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        """For each line, all copies together, the amount that its share is in proportion to."""

    def figure(self, book: Book, criterion: Criterion) -> Figure:
        """The contributions, with the least error that rounding or a sample's tail leaves."""
        values = self.contributions(book, criterion)
        least = _ROUNDING * np.abs(values).sum()
        if not book.total.is_sampled:
            least += uncancelled(book, values, np.abs(values).sum())
            least += self._multiplied_rounding(book, values)
            if criterion.is_an_integral and self.is_in_money and self.basis != "means":
                least += _of_quadrature(book, criterion, values)
        elif self.is_in_money:
            assets, error = criterion.estimate(book.total)
            least += error * np.abs(values) / (np.abs(values).sum() or 1.0)
            least += book.unseen(criterion.tail(book.total, assets), self.basis)
        return Figure(values, _scale(values), least_error=least)

    def _multiplied_rounding(self, book: Book, values: Floats) -> Floats:
        """What is added to an exact book's rounding where one copy's figure stands for many."""
        return floats(0.0)

    def owned_error(self, book: Book, error: Floats) -> Floats:
        """How much of this error in a transform's capital may be each line's, though unseen."""
        return floats(0.0)

    @property
    def is_sampled(self) -> bool:
        return False

    @property
    def leading(self) -> Variants | None:
        """Variants that it measures, if their first row is the book itself."""
        return None


class Marginal(Allocation):
    """The capital of the book less that without one copy, times the copies."""

    what = "marginal capitals"
    basis = "copy"

    @cached_property
    def _without_each(self) -> Variants:
        return Variants.stepping(self.copies, -np.ones(len(self.copies)))

    @property
    def leading(self) -> Variants | None:
        return self._without_each if self.is_in_money else None

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        capitals = book.measure(self._without_each, criterion.capital)
        return floats(self.copies * (capitals[0] - capitals[1:]))

    def _multiplied_rounding(self, book: Book, values: Floats) -> Floats:
        if not (self.is_in_money and book.rounding):
            return floats(0.0)
        size = abs(book.total.moments.mean) + np.abs(values).sum()
        return floats(_OF_A_COPY * (self.copies - 1) * size)


class MarginalVariance(Marginal):
    """The same for variance, which marginal capital approaches when every line is small."""

    what = "marginal variances"
    is_in_money = False

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        variances = book.measure(self._without_each, variance)
        return floats(self.copies * (variances[0] - variances[1:]))


class Covariance(Allocation):
    what = "covariances with the total"
    is_in_money = False

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        variance(book.total)
        return book.covariances(np.ones(len(self.copies)))


class Euler(Allocation):
    """The derivative of capital as each line is scaled. By Euler's theorem they add up to it."""

    what = "Euler contributions"
    basis = "means"
    adds_up = True

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        means, total = criterion.euler(book), book.total
        if total.is_sampled and total.tail_index < np.inf and not criterion.rests_on_one_outcome:
            means = with_far_tail(book, means, float(criterion.assets(total)))
        return means - book.expected_losses

    def figure(self, book: Book, criterion: Criterion) -> Figure:
        """With the errors that no rival shows: of a gap at the quantile, and of cells or bands."""
        figure = super().figure(book, criterion)
        least = floats(figure.least_error) + criterion.euler_gap_error(book)
        if book.total.is_sampled and criterion.is_an_integral:
            within = _WITHIN_CELLS * np.fmin(self._spreads(book), 2 * np.abs(book.expected_losses))
            least = np.maximum(least, within)
        elif book.rounding and not book.total.is_sampled:
            means = floats(figure.value) + book.expected_losses
            least = least + max(criterion.euler_error, book.rounding) * np.abs(means)
        return figure._replace(least_error=least)

    def owned_error(self, book: Book, error: Floats) -> Floats:
        """A series that blurs a narrow hump gives the line that makes it no share, in every rival.
        The capital's error shows that blur, so any line may own it, as far as its spread goes."""
        return floats(np.fmin(error, _REACH * self._spreads(book)))

    def _spreads(self, book: Book) -> Floats:
        return floats(np.sqrt(self.copies * floats(book.copy_moments.variance)))


class Standalone(Allocation):
    what = "standalone capitals"

    @cached_property
    def _each_alone(self) -> Variants:
        return Variants.stepping(0 * self.copies, self.copies).rows(slice(1, None))

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        return book.measure(self._each_alone, criterion.capital)


def _pairs_of_orders(lines: int) -> int:
    return max(_LEAST_PAIRS, (1 << MOST_EXACT_PLAYERS) // (2 * lines))


def coalition_count(lines: int) -> int:
    """How many books the Shapley values of so many lines are found from."""
    if lines <= MOST_EXACT_PLAYERS:
        return 1 << lines
    return 2 * _pairs_of_orders(lines) * min(lines, _MOST_PLAYERS)


class Shapley(Allocation):
    """A line's marginal capital, averaged over every order in which the lines could be written.

    Up to 12 lines every coalition is evaluated. Above that, orders are drawn at random, each
    with its reverse, and the spread between the pairs gives the error.
    """

    what = "Shapley values"
    adds_up = True

    @property
    def is_sampled(self) -> bool:
        return len(self.copies) > MOST_EXACT_PLAYERS

    @cached_property
    def _ranks(self) -> np.ndarray:
        """When each line joins, [orders, lines]."""
        size = len(self.copies)
        if size > _MOST_PLAYERS:
            raise ModelError(
                f"Shapley values of more than {_MOST_PLAYERS:,} lines cost too much to sample. "
                "Use 'euler', which they approach when every line is small."
            )
        pairs = _pairs_of_orders(size)
        ranks = np.random.default_rng(self.seed).permuted(
            np.tile(np.arange(size), (pairs, 1)), axis=1
        )
        return np.concatenate([ranks, size - 1 - ranks])

    @cached_property
    def _members(self) -> np.ndarray:
        """Who is in each coalition but the empty one, [coalitions, lines]."""
        size = len(self.copies)
        if self.is_sampled:
            return (self._ranks[:, None, :] <= np.arange(size)[:, None]).reshape(-1, size)
        return (np.arange(1, 2**size)[:, None] >> np.arange(size)) & 1

    @cached_property
    def _coalitions(self) -> Variants:
        return Variants(0 * self.copies, self._members * self.copies)

    def _estimates(self, book: Book, criterion: Criterion) -> Floats:
        """The values by each pair of orders, or one exact row. In that, a coalition of k of the
        other n - 1 lines comes first with probability 1 / (n C(n - 1, k))."""
        size, capitals = len(self.copies), book.measure(self._coalitions, criterion.capital)
        if self.is_sampled:
            steps = np.diff(capitals.reshape(-1, size), axis=1, prepend=0.0)
            return floats(
                np.take_along_axis(steps, self._ranks, 1).reshape(2, -1, size).mean(axis=0)
            )
        others = self._members.sum(axis=1, keepdims=True) - self._members
        odds = (2 * self._members - 1) / (size * comb(size - 1, others))
        return floats(capitals @ odds)[None]

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        return floats(self._estimates(book, criterion).mean(axis=0))

    def figure(self, book: Book, criterion: Criterion) -> Figure:
        if not self.is_sampled:
            return super().figure(book, criterion)
        estimates = self._estimates(book, criterion)
        return Figure(estimates.mean(axis=0), least_error=half_width(estimates))


class PercentileLayer(Allocation):
    """Each layer of the assets goes to the outcomes that pierce it.

    An outcome with total s gets the integral of 1 / sf(y) up to min(s, assets), times its
    probability, and passes that to its lines in proportion to their losses.
    """

    what = "percentile-layer capitals"
    basis = "means"
    adds_up = True

    def contributions(self, book: Book, criterion: Criterion) -> Floats:
        """E[X w(S)] - E[X], where w(s) is that integral over s."""
        total = book.total
        assets = float(criterion.assets(total))
        pierced = float(total.sf(assets * (1 - _JUST_BELOW)))
        # A blurred or sampled tail may show nothing just below the worst outcome, and a quantile
        # passes that only when it is moved by its own error.
        is_pierced = pierced > 0 or total.is_doubted or criterion.rests_on_one_outcome
        is_pierced |= bool(assets <= nudged(floats(total.support[1])) < np.inf)
        if assets < 0 or (assets > 0 and not is_pierced):
            raise ModelError(
                f"The assets of {assets:.6g} are below zero or above the worst outcome, so some "
                "layer of them has no outcome to go to. Use another allocation or criterion."
            )

        def per_unit_of_loss(cells: Cells) -> Floats:
            _, tails, means = cells
            reached = np.diff(np.clip(means, 0, assets), prepend=0.0)
            layers = np.cumsum(reached / np.maximum(tails[:-1], max(pierced, TINY)))
            per_unit = layers / np.where(means > 0, means, 1.0)
            return np.where(means > _NO_LOSS * assets, per_unit, 0.0)

        return weighted_by_cell(book, per_unit_of_loss, 0.0, assets) - book.expected_losses


ALLOCATIONS: dict[str, type[Allocation]] = {
    "marginal": Marginal,
    "marginal_variance": MarginalVariance,
    "covariance": Covariance,
    "euler": Euler,
    "shapley": Shapley,
    "standalone": Standalone,
    "percentile_layer": PercentileLayer,
}


def uncancelled(book: Book, changes: Floats, capital: float) -> Floats:
    """The rounding in differences of capitals, which cancels only where the change is small."""
    rounding = book.rounding and max(book.rounding, _IN_A_STACK)
    return floats(rounding * np.minimum(_LARGE_CHANGE * np.abs(changes), 3 * abs(capital)))


def _of_quadrature(book: Book, criterion: Criterion, changes: Floats) -> Floats:
    """The error of the book's own integral, which likewise cancels only in a small change."""
    assets, error = criterion.estimate(book.total)
    capital = abs(assets - float(book.total.moments.mean)) or 1.0
    return floats(error * np.minimum(_SHIFTS_PANELS * np.abs(changes) / capital, 1.0))


def _scale(values: Floats) -> Floats:
    return floats(_LOOSER * np.maximum(np.abs(values), np.abs(values).mean() / _SMALL_LINE))


def shares(
    allocation: Allocation,
    values: Floats,
    errors: Floats,
    size: float,
    gap: float = 0.0,
    is_noise: bool = False,
) -> tuple[Floats, Floats]:
    """The contributions as fractions of their sum, with errors. `size` scales the rounding.

    Where they should add up to the capital, `gap` is by how much they do not. Scaling them up to it
    moves each, even if the gap `is_noise` that its own lines' errors already count.
    """
    whole = float(values.sum())
    if not abs(whole) > _ROUNDING * max(size, np.abs(values).sum()) or (
        whole < 0 and not allocation.adds_up
    ):
        shown = whole if abs(whole) > _ROUNDING * size else 0
        if errors.sum() > abs(shown) > 0:
            raise ModelError(
                f"The {allocation.what} add up to {shown:.6g}, give or take {errors.sum():.3g}, "
                "which is too uncertain to share by, as when a quantile lies between two humps of "
                "the total. Use the measure 'tvar' or another level. If you chose the method "
                "'simulation', try 'auto' or more scenarios."
            )
        raise ModelError(
            f"The {allocation.what} add up to {shown:.6g}, so there are no shares in proportion "
            "to them. That happens when lines hedge one another, when the loss is certain, or "
            "when the criterion lies on an atom such as a year with no loss or a stop loss's "
            "retention. Try the measure 'tvar', or the allocation 'euler' or 'shapley'."
        )
    fractions = values / whole
    others = errors.sum() - errors if not allocation.adds_up else gap
    moved = (
        errors * (np.abs(1 - fractions) if not allocation.adds_up else 1)
        + np.abs(fractions) * others
    )
    if allocation.adds_up and not is_noise:  # any line may own it, but a slight one no small line
        is_wide = gap > _WIDE_GAP * abs(whole)
        moved = moved + (gap if is_wide else np.minimum(gap, _WIDE_GAP * np.abs(values)))
    return fractions, floats(moved / abs(whole))
