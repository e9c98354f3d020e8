"""How two positions compare in the years that no simulation reaches.

Tail classes settle most pairs. Two parties that keep the same share of a huge loss have the same
class, and then what counts is how much more one of them pays in the year that has that loss.
"""

import math

import numpy as np

from engine.aggregation.portfolio import Claims
from engine.arrays import Flags, Floats
from engine.caching import cached_property
from engine.distributions.discrete import SAME_AMOUNT
from engine.dominance.concordance import pulled_up
from engine.dominance.extremes import line_growth
from engine.dominance.growth import BOUNDED, Growth, Kind
from engine.dominance.tails import Tail
from engine.reinsurance.amount import Amount
from engine.reinsurance.ends import Ends
from engine.reinsurance.formulas import Algebra

_MOST_HEAVIEST = 8
"""Lines that may share the heaviest class and still be tried one by one."""


class FarTails:
    def __init__(self, algebra: Algebra, ends: Ends) -> None:
        self.algebra, self.losses, self.ends = algebra, algebra.losses, ends

    def offset(self, a: Amount, b: Amount, ours: Tail, theirs: Tail) -> float:
        """How far A's bad tail finally lies beyond B's, where their classes do not say; or NaN."""
        if a.is_loose or b.is_loose or ((a.lines | b.lines) & self.losses.in_catalogue).any():
            return math.nan
        if not (ours.end == theirs.end == math.inf and math.isnan(ours.beyond(theirs))):
            return math.nan
        heaviest = self._heaviest(a + b)
        if self._holds_more(a, b, heaviest):
            return math.inf
        return -math.inf if self._holds_more(b, a, heaviest) else self._gap(a - b, heaviest)

    def keep_pace(self, a: Amount, b: Amount) -> bool:
        """Whether the gap between two tails stays bounded, where no formula bounds it. It does if
        they differ only in annual terms, or only in limited layers of heavy-tailed claims."""
        if (excess := a - b).is_loose:
            return False
        if not excess.far_weights.any():
            return not excess.is_whole
        if excess.far_weights[-1].any():
            return False
        mixing = self.losses.portfolio.mixing
        if mixing and self.ends.tail(a, 1).index < mixing.distribution.tail_index:
            return True
        return self._is_one_claim(self._heaviest(a + b))

    @cached_property
    def _growths(self) -> list[Growth]:
        portfolio = self.losses.portfolio
        return [line_growth(portfolio, line, 1) for line in portfolio.lines]

    def _heaviest(self, held: Amount) -> Flags:
        """The lines that may make the far tail: those that no other outlasts. Thin tails make it
        together, and so may tied ones of any scale."""
        portfolio = self.losses.portfolio
        is_open = (self.ends.are_open & (held.far_weights != 0)).any(axis=0)
        if portfolio.mixing:
            return np.asarray(is_open)
        top = max((self._growths[k].least for k in np.flatnonzero(is_open)), default=BOUNDED.least)
        shares = held.far_weights[-1, is_open]
        has_scale = top.kind in (Kind.WEIBULL, Kind.LOGNORMAL) and not np.ptp(shares)
        top = top if has_scale and not portfolio.copula_of_copies else top.bare
        return np.asarray(is_open & [not top.exceeds(each.most) for each in self._growths])

    def _is_one_claim(self, heaviest: Flags) -> bool:
        """Whether a huge year is one with a huge claim, and not one with very many."""
        own = [self._growths[line].least for line in np.flatnonzero(heaviest)]
        is_claim = self.ends.are_open[-1, heaviest].all() and not self.losses.portfolio.mixing
        return bool(is_claim) and all(each.is_subexponential for each in own)

    def _holds_more(self, a: Amount, b: Amount, heaviest: Flags) -> bool:
        """Whether A has a greater share than B of every loss that may make the far tail. Then its
        scale is the greater, however a copula leaves both in doubt."""
        counted = self.ends.are_open & heaviest
        counted[:-1] &= not self._is_one_claim(heaviest)
        return bool(counted.any() and np.all((a - b).far_weights[counted] > 0))

    def _gap(self, excess: Amount, heaviest: Flags) -> float:
        """The limit of one quantile less the other: the least in size over the lines that may
        cause it, and NaN unless they agree in sign."""
        lines, is_one_claim = np.flatnonzero(heaviest).tolist(), self._is_one_claim(heaviest)
        if self.losses.portfolio.mixing or not 0 < len(lines) <= _MOST_HEAVIEST:
            return math.nan
        gaps = [gap for line in lines for gap in self._given_huge(excess, line, is_one_claim)]
        is_agreed = all(gap > 0 for gap in gaps) or all(gap < 0 for gap in gaps)
        return min(gaps, key=abs) if is_agreed else math.nan

    def _given_huge(self, excess: Amount, line: int, is_one_claim: bool) -> list[float]:
        """The excess's mean in a year made huge by this line, or two values that it lies between.

        Beside one huge claim the rest of a Poisson year is as usual. Contagion gives it more
        claims, at most as many as use up every annual term, which a light-tailed year does. Such
        a year tilts the other lines too, and a copula moves those that it ties, so the excess
        must not depend on them unless they are sure to be huge as well.
        """
        losses, weights = self.losses, excess.far_weights * self.ends.are_open
        terms, own = losses.portfolio.lines[line], np.arange(weights.shape[1]) == line
        surely, often = (self._pulled(line, is_sure) & ~own for is_sure in (True, False))
        weights[:-1, line] *= not is_one_claim
        if (held := weights[:, own | often]).any():
            is_one_way = held.min() * held.max() >= 0 and (held[-1].any() or weights[:, line].any())
            is_alone = not (excess.lines & self._kin(line, is_one_claim) & ~own & ~often).any()
            return [math.copysign(math.inf, held.sum()) if is_one_way and is_alone else math.nan]
        pulled = surely & ~np.isin(np.arange(len(own)), [*losses.layers])
        if (excess.lines & self._kin(line, is_one_claim) & ~own & ~pulled).any():
            return [math.nan]
        far = 2 * excess.last_kink
        all_used = far * (self.ends.are_open & (own | pulled))
        if not is_one_claim:
            return [self._mean(excess, all_used)]
        one_claim = np.where(own, np.append(np.diff(losses.edges[:-1]), far)[:, None], all_used)
        is_contagious = isinstance(terms.loss, Claims) and (
            terms.group or terms.loss.count.factorial_cumulants[1]
        )
        shifts = [one_claim, np.maximum(one_claim, all_used)] if is_contagious else [one_claim]
        return [self._mean(excess, shift) for shift in shifts]

    def _pulled(self, line: int, is_sure: bool) -> Flags:
        """The lines that grow without limit as this one does: always, or else in some years."""
        lines, copula = self.losses.portfolio.lines, self.losses.portfolio.copula_of_copies
        is_tied = copula and self.losses.is_tied[line]
        names = pulled_up(copula, lines[line].name, is_sure) if copula and is_tied else ()
        return np.array([each.name in names for each in lines]) & self.ends.are_open.any(axis=0)

    def _kin(self, line: int, is_one_claim: bool) -> Flags:
        """The lines that are not as usual in a year that this one makes huge."""
        ties = [tie for tie in (*self.losses.families, self.losses.is_tied) if tie[line]]
        return np.asarray(np.any(ties, axis=0) | (not is_one_claim))

    def _mean(self, excess: Amount, added: Floats) -> float:
        """NaN unless it is surely not 0."""
        mean = self.algebra.mean(excess.given(added))
        rounding = SAME_AMOUNT * (abs(excess.constant) + float(added.max()))
        return mean.value if mean and abs(mean.value) > mean.error + rounding else math.nan
