"""The lumps in a book: losses with few outcomes, which are listed rather than inverted or drawn.

The word is our own. Lumps are a book's table, its discrete losses, its sums of discrete claims or
events, the claims that reach a limit, and `small_contracts` that are quoted. Each is independent of
the rest of the book. Their total is found by direct convolution, and a sum of N claims Z by the
collective risk model's

    P(T = t) = the sum over n of P(N = n) P(Z_1 + ... + Z_n = t).

Amounts stay as they are, on no grid. Equal totals are merged, and the rarest are dropped.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.fft import ifft

from engine.aggregation.fourier.blocks import OutOfReach
from engine.aggregation.fourier.summands import Compound, Summand
from engine.aggregation.fourier.thinning import Thinned, can_thin
from engine.aggregation.portfolio import Claims, Line, Portfolio
from engine.aggregation.small_contracts import gauss_rules, is_small, smooth_width
from engine.aggregation.struck import compound
from engine.arrays import Floats, floats
from engine.caching import cached_property
from engine.distributions.counts import Contagious, Count
from engine.distributions.discrete import Discrete, nudged
from engine.workers import checkpoint

_MOST_OUTCOMES = 2**11
"""A probability of the total costs one of the rest for each outcome of the lumps."""
_FEW_OUTCOMES = 32
"""By trial, so few cost less than a first grid, and give more digits."""
_MOST_ROWS = 2**15
"""A longer table has gaps too small to matter."""
_MOST_COUNT = 64
"""With more claims or copies than this, a line has too many outcomes to list."""
_MOST_CANDIDATES = 16
"""The largest lumps that are tried. More never fit among the outcomes."""
_NEGLIGIBLE = 1e-17
"""Outcomes less likely than this are dropped, being below the rounding of the others' sum."""
_NEARLY_NEGLIGIBLE = 10 * _NEGLIGIBLE
"""Probabilities fall faster than outcomes multiply, so those below this outweigh the dropped."""
_OUTCOMES_A_ROW = 4
"""A long table is listed in any case, and leaves room for a lump or two beside it."""
_MOST_MERGED = 32
"""Pairs of outcomes that are hoped to merge into one. More are not formed, to save the time."""
_POINTS, _RADII = 4 * _MOST_COUNT, (1.0, 2.0, 4.0)
"""Of the circles on which a count's generating function is inverted. The upper half of the terms
must vanish, which shows that none has wrapped round."""
_FFT_ROUNDING = 1e-15
"""Of each term, as a share of their sum: a few roundings of a double."""


class Listing(NamedTuple):
    """Rising totals. The first row of `weights` is their probability; any other is E[X; total]."""

    values: Floats
    weights: Floats

    def plus(self, other: "Listing") -> "Listing":
        """The sum of two independent totals, whose rows of means are both kept."""
        values = np.add.outer(self.values, other.values).ravel()
        own = np.multiply.outer(self.weights, other.weights[0])
        new = self.weights[0][:, None] * other.weights[1:, None]
        return _merged(values, np.concatenate([own, new]).reshape(-1, len(values)))


class FixedClaims(NamedTuple):
    """A Poisson or negative binomial number of claims, all of one amount."""

    amount: float
    mean: float
    contagion: float

    def log_masses(self, most: int) -> Floats:
        """ln P(N = n) from 0 to `most`, by the ratio of each probability to the last."""
        n, spread = np.arange(1, most + 1), self.contagion * self.mean
        ratios = (self.mean + spread * (n - 1)) / (n * (1 + spread))
        none = -np.log1p(spread) / self.contagion if self.contagion else -self.mean
        return floats(np.cumsum(np.append(none, np.log(ratios))))


_NOTHING = Listing(np.zeros(1), np.ones((1, 1)))
"""A total that is certainly 0."""


class Lumps:
    """The largest lumps that fit within a bounded list of joint outcomes."""

    def __init__(self, portfolio: Portfolio, held: Floats, is_whole: bool = False) -> None:
        """Lines that are not `held` are candidates, which meet the book one at a time.

        With `is_whole` it takes only lines whose every outcome can be listed.
        """
        self._portfolio = portfolio
        rows = len(portfolio.row_masses) if portfolio.table else 1
        is_free = not portfolio.is_tied[list(portfolio.table)].any()
        self.table = portfolio.table if is_free and rows <= _MOST_ROWS else {}
        self.of_one_copy: dict[int, Listing] = {}
        self.thinned: dict[int, Summand] = {}
        """What is left of the lines whose claims at a limit are lumps."""
        sizes = {
            index: size
            for index, line in enumerate(portfolio.lines)
            if not portfolio.is_tied[index] and (size := _largest_lump(line, is_whole))
        }
        small = self._small = {} if is_whole else _small_candidates(portfolio, held)
        sizes |= {index: float(rules[0].values[-1]) for index, rules in small.items()}
        most = max(_MOST_OUTCOMES, _OUTCOMES_A_ROW * rows * bool(self.table))
        joint = self._table_listing(held, with_means=False)
        self.events: list[int] = []
        """The lines of a catalogue of few and certain losses."""
        every = None if is_whole else _events_listed(portfolio, portfolio.copies)
        if every and portfolio.struck_with_annual_terms and len(every.values) <= _MOST_ROWS:
            most = max(most, _OUTCOMES_A_ROW * len(every.values))  # they are as good as a table
        if portfolio.catalogue and every and len(every.values) * len(joint.values) <= most:
            self.events, joint = portfolio.catalogue.lines.tolist(), joint.plus(every)
        for index in sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_CANDIDATES]:
            line = portfolio.lines[index]
            one, rest = (small[index][0], None) if index in small else _parted(line)
            every = None if one is None else _copies(one, line.copies)
            if one is None or every is None:
                continue
            if len(every.values) * len(joint.values) > _MOST_MERGED * most:
                continue
            if len((more := joint.plus(every)).values) <= most:
                self.of_one_copy[index], joint = one, more if held[index] else joint
                self.thinned |= {index: rest} if rest else {}
        self.are_few = len(joint.values) <= _FEW_OUTCOMES and not self.thinned
        """Whether they have so few outcomes that the rest is read beside them at little cost."""
        self.has_rest = np.ones(len(held))
        """1 for each line of which something is left, and else 0."""
        self.has_rest[[line for line in self.lines if line not in self.thinned]] = 0
        self._totals: dict[bytes, Discrete] = {}

    @property
    def lines(self) -> list[int]:
        return [*self.table, *self.events, *self.of_one_copy]

    @cached_property
    def rougher(self) -> "Lumps":
        """For a rival: the same, with each small candidate on one node fewer."""
        if not (small := self._small.keys() & self.of_one_copy.keys()):
            return self
        other = copy(self)
        other.of_one_copy = self.of_one_copy | {line: self._small[line][1] for line in small}
        other._totals = {}
        return other

    def _table_listing(self, copies: Floats, with_means: bool) -> Listing:
        if not self.table:
            return _NOTHING
        columns = copies[list(self.table), None] * np.array(list(self.table.values()))
        masses = self._portfolio.row_masses
        weights = np.vstack([masses, columns * masses]) if with_means else masses[None]
        return _merged(columns.sum(axis=0), weights)

    def _events_listing(self, copies: Floats, with_means: bool) -> Listing:
        """A line's E[X; T = t] is the sum over events of rate x P(T = t - y), by Mecke's formula,
        where the event costs it x and all the lines y."""
        total, catalogue = _events_listed(self._portfolio, copies), self._portfolio.catalogue
        if total is None or catalogue is None:
            raise OutOfReach("A variant of these events has too many outcomes to list.")
        if with_means and self._portfolio.struck_with_annual_terms:
            return _capped_listed(self._portfolio, copies, with_means) or total
        rows, size = [total.weights[0]], len(total.values)
        for line in self.events if with_means else ():
            rate, own = catalogue.grouped(copies).weighted_by(line)
            values, masses = own.atoms()
            sums = np.add.outer(values, total.values).ravel()
            places = nudged(nudged(total.values)).searchsorted(sums)
            weights = np.outer(copies[line] * rate * masses, rows[0]).ravel()
            rows.append(np.bincount(places, weights, size + 1)[:size])
        return Listing(total.values, np.array(rows))

    def listing(self, copies: Floats, with_means: bool = False) -> Listing:
        """The total of the lumps in these copies; `with_means`, with a row for each of `lines`."""
        total = self._table_listing(copies, with_means)
        if self.events:
            total = total.plus(self._events_listing(copies, with_means))
        for line, one in self.of_one_copy.items():
            checkpoint()
            values, masses = _copies(one, int(copies[line]), np.inf) or _NOTHING
            weights = np.vstack([masses, masses * values]) if with_means else masses
            total = total.plus(Listing(values, weights))
        return total

    def is_complete(self, copies: Floats) -> bool:
        """Whether their total leaves out no outcome as too rare, which a sum of claims may."""
        rarest = self._portfolio.row_masses.min() if self.table else 1.0
        for line in self.of_one_copy:
            loss = self._portfolio.lines[line].loss
            rarest *= (loss.masses.min() if isinstance(loss, Discrete) else 0.0) ** copies[line]
        return bool(rarest >= _NEGLIGIBLE and not self.events)

    def fixed_claims(self, copies: Floats) -> dict[int, FixedClaims]:
        """Those of these lines that are a Poisson or negative binomial number of one amount."""
        found = {}
        for index in filter(copies.__getitem__, self.of_one_copy):
            line = self._portfolio.lines[index]
            if not (isinstance(loss := line.loss, Claims) and line.annual.is_proportional):
                continue
            if loss.payment.is_discrete and isinstance(count := loss.count, Contagious):
                values, masses = (x[loss.payment.atoms().values > 0] for x in loss.payment.atoms())
                if len(values) == 1 and count.contagion >= 0 < count.mean:
                    amount, mean = line.annual.share * values[0], count.mean * masses[0]
                    n = copies[index]
                    found[index] = FixedClaims(amount, n * mean, count.contagion / n)
        return found

    def total(self, copies: Floats) -> Discrete:
        key = copies[self.lines].tobytes()
        if key not in self._totals:
            values, weights = self.listing(copies)
            self._totals[key] = Discrete(values, weights[0])
        return self._totals[key]


def _events_listed(portfolio: Portfolio, copies: Floats) -> Listing | None:
    """The total of these copies of the catalogue's lines, if it is independent and has few."""
    catalogue = portfolio.catalogue
    if catalogue is None or not catalogue.is_certain or portfolio.is_tied[catalogue.lines].any():
        return None
    if len(catalogue.rates) > _MOST_COUNT:
        return None
    if portfolio.struck_with_annual_terms:
        return _capped_listed(portfolio, copies, with_means=False)
    paid = catalogue.paid(copies)
    return _sum_of_claims(compound(paid)) if paid.rate else _NOTHING


def _capped_listed(portfolio: Portfolio, copies: Floats, with_means: bool) -> Listing | None:
    """The same where a line has annual terms, and any means in the order of the catalogue."""
    assert portfolio.catalogue is not None
    lines = portfolio.catalogue.lines
    weights = np.eye(1 + len(lines) * with_means, 1)
    if not copies[lines].any():
        return Listing(np.zeros(1), weights)
    if not ((total := portfolio.capped_total(copies)) and total.is_listed):
        return None
    values, own = total.listed(with_means)
    weights = np.zeros((len(weights), len(values)))
    weights[np.append(0, 1 + lines.searchsorted(total.lines))[: len(own)]] = own
    return _merged(values, weights)


def _largest_lump(line: Line, is_whole: bool) -> float:
    """0 for a line that has none to list."""
    if isinstance(line.loss, Discrete):
        return float(np.ptp(line.annual.paid(line.loss.values)))
    if not isinstance(line.loss, Claims) or line.group is not None:
        return 0.0
    claims = line.loss
    if is_whole and not (claims.payment.is_discrete and claims.count.most < np.inf):
        return 0.0
    if not (claims.payment.is_discrete or can_thin(claims.count, line.annual)):
        return 0.0
    return line.annual.share * float(claims.payment.atoms().values.max(initial=0.0))


def _parted(line: Line) -> tuple[Listing | None, Summand | None]:
    """One copy's lumps, unless they are too many, and whatever is left of it."""
    if isinstance(line.loss, Discrete):
        return _merged(line.annual.paid(line.loss.values), line.loss.masses[None]), None
    assert isinstance(line.loss, Claims)
    if line.loss.payment.is_discrete:
        sums = _sum_of_claims(Compound(line.loss.count, line.loss.payment))
        return sums and _merged(line.annual.paid(sums.values), sums.weights), None
    rest = Thinned(line.loss.count, line.loss.scaled(line.annual.share).payment)
    return _sum_of_claims(rest.lumps), rest


def _small_candidates(portfolio: Portfolio, held: Floats) -> dict[int, list[Listing]]:
    """The Gauss rule and a rougher one of each candidate that some line of the book smooths."""
    found: dict[int, list[Listing]] = {}
    if held.all():
        return found
    book = [portfolio.lines[index] for index in held.nonzero()[0]]
    width = max((smooth_width(x, portfolio.groups.get(x.group or "")) for x in book), default=0.0)
    for index in np.flatnonzero((held == 0) & ~portfolio.is_tied).tolist():
        line = portfolio.lines[index]
        if isinstance(line.loss, Claims) and is_small(line, width):
            counts = _count_masses(line.loss.count, 1.0, 1)
            payment = line.loss.scaled(line.annual.share).payment
            if counts is not None and (rules := gauss_rules(payment, counts, width)):
                found[index] = [Listing(values, masses[None]) for values, masses in rules]
    return found


def listed(summand: Summand, copies: int, most: int) -> Discrete | None:
    """The sum of independent copies of a summand, if it has no more than about `most` outcomes."""
    if not summand.loss.is_discrete:
        return None
    if isinstance(summand, Compound):
        total = _sum_of_claims(summand, copies, most)
    else:
        values, masses = summand.loss.atoms()
        total = _copies(Listing(values, masses[None]), copies, most)
    return None if total is None else Discrete(total.values, total.weights[0])


def _sum_of_claims(claims: Compound, copies: int = 1, most: int = _MOST_OUTCOMES) -> Listing | None:
    """The sum over n of P(n claims are paid) times the n-fold sum of a paid claim."""
    values, masses = claims.loss.atoms()
    paid = float(masses[values > 0].sum())
    counts = _count_masses(claims.count, claims.scale * paid, copies)
    if counts is None or len(values) > _MOST_COUNT:
        return None
    one = Listing(values[values > 0], masses[None, values > 0] / paid)
    sums, parts = _NOTHING, []
    for count, mass in enumerate(counts.tolist()):
        parts.append(Listing(sums.values, mass * sums.weights))
        sums = sums.plus(one)
        is_needed = sums.weights[0] * counts[count + 1 :].sum() >= _NEGLIGIBLE
        sums = Listing(sums.values[is_needed], sums.weights[:, is_needed])
        if len(sums.values) > most:
            return None
        if not len(sums.values):
            break
    return _merged(np.concatenate([x.values for x in parts]), np.hstack([x.weights for x in parts]))


def _count_masses(count: Count, paid: float, copies: int) -> Floats | None:
    """P(n claims are paid), from the generating function on circles, or None if n may be large.

    The unit circle gives each to 1e-16 absolutely. A larger one, where the series still converges
    within its points, magnifies the later terms so that they keep their digits.
    """
    if copies * count.factorial_cumulants[0] * paid > _MOST_COUNT / 2:
        return None
    circle, masses, noise = np.exp(-2j * np.pi * np.arange(_POINTS) / _POINTS), None, np.inf
    for radius in _RADII:
        with np.errstate(all="ignore"):
            scaled = ifft(np.exp(copies * count.log_pgf(paid * (radius * circle - 1))))
        rounding = _FFT_ROUNDING * np.abs(scaled).sum()
        if not np.abs(scaled[2 * _MOST_COUNT :]).max() < rounding:
            break
        shrunk = radius ** -np.arange(_POINTS, dtype=float)
        own = np.where(scaled.real > rounding, scaled.real, 0.0) * shrunk
        masses = np.where(rounding * shrunk < noise, own, 0.0 if masses is None else masses)
        noise = np.minimum(noise, rounding * shrunk)
    return None if masses is None else masses[: 2 * _MOST_COUNT]


def _copies(one: Listing, count: int, most: float = _MOST_OUTCOMES) -> Listing | None:
    """The sum of independent copies, by doubling; None if it has too many outcomes."""
    total = _NOTHING
    while count:
        if count & 1:
            total = total.plus(one)
        if (count := count >> 1) and len(one.values) ** 2 > _MOST_MERGED * most:
            return None
        one = one.plus(one) if count else one
    return total


def left_out(listed: Discrete) -> float:
    """More than a list's negligible outcomes would add to its mean: what its rarest others do."""
    values, masses = listed.atoms()
    return float(np.abs(values) @ (masses * (masses < _NEARLY_NEGLIGIBLE)))


def _merged(values: Floats, weights: Floats) -> Listing:
    order = np.flatnonzero(weights[0] >= _NEGLIGIBLE)
    order = order[np.argsort(values[order], kind="stable")]
    values = values[order]
    starts = np.flatnonzero(np.append(True, values[1:] > nudged(values[:-1])))
    return Listing(values[starts], np.add.reduceat(weights[:, order], starts, axis=1))
