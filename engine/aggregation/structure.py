"""From a portfolio's lines to the form that the transform takes: summands, in independent blocks.

A summand is one line's term in the total S. A block holds the lines that share a factor A: a
group's, a copula's, or the row of a table. They are independent given A, and so

    E[exp(-s S)] = product over blocks of E_A[product over its lines of E[exp(-s X) | A]].

For covariance groups this is section 4 of Meyers' discussion of Wang. Annual terms and copulas act
on a line's distribution and not on its transform, so `Marginals` first inverts such a line alone.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from engine.aggregation.fourier.blocks import (
    Block,
    Conditioned,
    Independent,
    OutOfReach,
    Rule,
    Table,
)
from engine.aggregation.fourier.bulk import Bulk
from engine.aggregation.fourier.doubt import Doubt
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import LEAST_TERMS, Ladder, Resolution
from engine.aggregation.fourier.small_lines import LargeGroup
from engine.aggregation.fourier.spectrum import Spectrum, Structure
from engine.aggregation.fourier.stacks import MANY_LINES
from engine.aggregation.fourier.summands import (
    Annual,
    Compound,
    Layered,
    LayeredTogether,
    Summand,
    Tied,
)
from engine.aggregation.lumps import listed
from engine.aggregation.portfolio import Claims, JointTable, Line, Portfolio
from engine.aggregation.struck import compound
from engine.aggregation.together import Together, shared_events
from engine.aggregation.variants import Variants
from engine.arrays import Floats, Integers, floats
from engine.dependence.base import CommonFactor
from engine.distributions.base import Distribution
from engine.distributions.columns import raw_moments
from engine.distributions.discrete import Discrete
from engine.distributions.expansions import Expansions
from engine.distributions.factors import Factor
from engine.distributions.layer import Terms
from engine.events.claim import NO_EVENTS
from engine.events.lattice import Reading
from engine.events.tail_curve import Latticed
from engine.workers import checkpoint

Shared = Factor | CommonFactor | JointTable | None
"""What the lines of one block have in common."""

_FEW_OUTCOMES = 512
"""Listing this many, or finding that there are more, costs about as much as a short series."""
_MOST_OUTCOMES = 2**13
"""Under annual terms, since a blur of the line's own atoms stays in the total at any resolution."""
_FINER_WITHIN, _TIGHTER_WITHIN = 4, 10
"""A line's own series has so many times the book's terms, and its tolerance is so many times less,
so that little of the book's error comes from it. Both are round figures."""
_MOST_TERMS_WITHIN = 2**17
"""Bounds the time and memory of one line's series."""
_ALLOWANCE, _ALLOWANCE_BY_LINE = 2**24, 2**18
"""The work that conditioning may take, in all a few seconds and a little more than simulation."""
_MOST_ALLOWANCES = 4
"""More copulas than this share so many, lest each subtotal take its few seconds."""
WINDOWS_A_LINE = 8
"""Roughly how many a line's own distribution takes, where one is needed."""
_LEAST_SPREAD = 0.03
"""Under a stronger copula a line is so nearly a step in the factor that the nodes are too many."""
_HEAVIEST_GAINS = 3.5
"""The least tail index of a line's gains. A series starts at a finite amount, and leaves out the
tail below it. The value is a judgement, not a bound: heavier gains are simulated."""
_NO_CLAIMS = 1e-30
"""A factor below this leaves no chance of a claim that a double could show beside 1."""
_BLUR_REACH = 30
"""Three widths of the kernel that blurs atoms, relatively, times the terms of the series."""


def common_factors(portfolio: Portfolio) -> list[CommonFactor]:
    """Each copula's factor, for the transform to condition on; or why it cannot do the book."""
    if portfolio.is_in_joined_subtotal.any():
        raise OutOfReach(
            "The lines of a subtotal that a copula joins can only be simulated. "
            "Use the method 'auto' or 'simulation'."
        )
    copula = portfolio.copula_of_copies
    factors = [each.common_factor for each in copula.components] if copula else []
    if not all(factor and factor.spread >= _LEAST_SPREAD for factor in factors):
        raise OutOfReach(
            "This copula has no single common factor that the transform can condition on. "
            "Use the method 'auto' or 'simulation'."
        )
    indices = (loss.lower_tail_index for loss in portfolio.annual_losses)
    if any(index < _HEAVIEST_GAINS for index in indices) and portfolio.copies.sum() > 1:
        raise OutOfReach(
            "A line's gains have too heavy a tail for the transform. "
            "Use the method 'auto' or 'simulation'."
        )
    return list(filter(None, factors))


class BookTotal(Inverted):
    """The total of a subtotal's own book, which `Marginals` invert again at their resolution."""

    def __init__(self, book: Portfolio) -> None:
        self.book, resolution = book, Resolution()
        super().__init__(Ladder(self.spectrum_by(Marginals(resolution)), resolution))

    def spectrum_by(self, marginals: "Marginals") -> Spectrum:
        blocks = structure(self.book, marginals, common_factors(self.book))
        return Spectrum(blocks, Variants.only(self.book.copies))


class Marginals:
    """Lines' own annual distributions, for what a transform cannot pass through directly.

    Annual terms, copulas and simulation all need a line's distribution and not its transform.
    """

    def __init__(self, resolution: Resolution) -> None:
        terms = min(_FINER_WITHIN * resolution.terms, _MOST_TERMS_WITHIN)
        tolerance = resolution.tolerance / _TIGHTER_WITHIN
        self._resolution = Resolution(tolerance, terms, True, resolution.is_frugal)
        self._doubt = Doubt()
        self.has_totals = False
        """Whether some lines' own total has been read with its `reading`."""
        self._totals: dict[Hashable, Discrete | Inverted] = {}

    @property
    def terms(self) -> int:
        return self._resolution.terms

    def __len__(self) -> int:
        return len(self._totals)

    @property
    def _ladders(self) -> list[Ladder]:
        return [total.ladder for total in self._totals.values() if isinstance(total, Inverted)]

    @property
    def is_rough(self) -> bool:
        """Whether any has been read from a lattice, or from a series that was cut short."""
        windows = (w for ladder in self._ladders for w in ladder.windows.values())
        return self.has_totals or any(w.has_series and not w.plan.is_smooth for w in windows)

    @property
    def has_steps(self) -> bool:
        """Whether any of those has atoms or kinks, near which alone it may be far off."""
        return self.has_totals or any(ladder.spectrum.has_atoms for ladder in self._ladders)

    @property
    def reading(self) -> Reading:
        """For a lattice, whose work may grow as the square of its fineness."""
        doublings = np.floor(np.log2(self.terms / (_FINER_WITHIN * LEAST_TERMS)) / 2)
        return Reading(2.0 ** max(doublings, 0), is_coarse=self._doubt != Doubt())

    @property
    def blur(self) -> float:
        """How far, relatively, blurring may have moved an atom."""
        windows = (ladder.windows for ladder in self._ladders)
        firsts = [each[0].plan for each in windows if 0 in each]
        return max((_BLUR_REACH / plan.terms for plan in firsts if plan.has_blurred), default=0.0)

    def at_most(self, terms: int) -> "Marginals":
        other = copy(self)
        other._resolution = replace(self._resolution, terms=min(self.terms, terms))
        return other

    def doubted(self, doubt: Doubt) -> "Marginals":
        """The same distributions read worse, so that their error reaches the answer's."""
        other = copy(self)
        other._doubt = doubt
        return other

    def frugal(self) -> "Marginals":
        """For a line that is taken at every node of a smooth factor."""
        other = copy(self)
        other._resolution = replace(self._resolution, is_frugal=True)
        return other

    def _inverted(self, spectrum: Spectrum) -> Inverted:
        return Inverted(Ladder(spectrum, self._resolution))

    def _summed(self, summand: Summand, copies: int, most: int) -> Discrete | Inverted:
        """A list keeps the digits of a rare line's second claim, which a series rounds away."""
        return listed(summand, copies, most) or self._inverted(
            Spectrum(Structure.of(summand), Variants.only(floats([copies])))
        )

    def _total(self, line: Line, copies: int, factor: float, summand: Summand) -> Distribution:
        """The sum of independent copies of a summand, which is the line's at that factor."""
        checkpoint()
        if (line, copies, factor) not in self._totals:
            is_brief = line.annual.is_proportional or self._resolution.is_frugal
            most = _FEW_OUTCOMES if is_brief else _MOST_OUTCOMES
            self._totals[line, copies, factor] = self._summed(summand, copies, most)
        return self._read(self._totals[line, copies, factor])

    def _subtotal(self, total: BookTotal) -> Distribution:
        """It is inverted afresh for a worse reading, since its own lines are then read worse."""
        if (key := (total, self._doubt)) not in self._totals:
            self._totals[key] = self._inverted(total.spectrum_by(self))
        return self._read(self._totals[key])

    def _read(self, total: Discrete | Inverted) -> Distribution:
        if isinstance(total, Discrete):
            return total
        if total.doubt != self._doubt:
            total = Inverted(total.ladder, 0, self._doubt)
        return Discrete(*total.atoms()) if total.is_discrete else total

    def one_copy(self, line: Line, factor: float = 1.0) -> Distribution:
        """One copy's loss after its annual terms, given the value of its group's factor."""
        loss = line.loss
        assert isinstance(loss, Claims | Distribution)
        if isinstance(loss, Claims):
            if factor < _NO_CLAIMS or _is_void(loss):
                return Discrete([0.0])
            loss = self._total(line, 1, factor, Compound(loss.count, loss.payment, scale=factor))
        elif isinstance(loss, BookTotal):
            loss = self._subtotal(loss)
        elif isinstance(loss, Latticed):
            loss, self.has_totals = loss.total.distribution(self.reading, loss.moments), True
        return line.annual.applied_to(loss)

    def in_group(self, line: Line, factor: Factor, patience: float) -> Distribution:
        """One copy's loss after its annual terms, over all the values of its group's factor."""
        assert isinstance(line.loss, Claims)
        if (line, factor) not in self._totals:
            claims: list[Summand] = [Compound(line.loss.count, line.loss.payment, factor)]
            alone = Structure(claims, [_block(factor, np.array([0]), claims, patience)])
            self._totals[line, factor] = self._inverted(Spectrum(alone, Variants.only(np.ones(1))))
        return line.annual.applied_to(self._read(self._totals[line, factor]))

    def at_nodes(self, line: Line, nodes: Floats) -> Distribution:
        """The same given each of some values of the factor, as the rows of one stack."""
        assert isinstance(line.loss, Claims)
        if (key := (line, nodes.tobytes())) not in self._totals:
            count, payment = line.loss.count, line.loss.payment
            claims = [Compound(count, payment, scale=node) for node in nodes.tolist()]
            each = Structure(claims, [Independent(np.arange(len(nodes)), claims)])
            rows = Variants(np.zeros(len(nodes)), np.eye(len(nodes)))
            self._totals[key] = self._inverted(Spectrum(each, rows))
        stack = self._totals[key]
        assert isinstance(stack, Inverted)
        return line.annual.applied_to(Inverted(stack.ladder, slice(None), self._doubt))

    def all_copies(self, line: Line, copies: int, factor: float = 1.0) -> Distribution:
        """The loss of several copies together, given the value of their group's factor."""
        if copies == 1:
            return self.one_copy(line, factor)
        claims = _plain_claims(line)
        if claims is not None and factor >= _NO_CLAIMS:
            return self._total(
                line, copies, factor, Compound(claims.count, claims.payment, scale=factor)
            )
        return self._total(line, copies, factor, Annual(self.one_copy(line, factor), copies))


def structure(
    portfolio: Portfolio,
    marginals: Marginals,
    common: CommonFactor | Sequence[CommonFactor] | None,
    patience: float = 1.0,
    thinned: Mapping[int, Summand] | None = None,
    held: Floats | None = None,
) -> Structure:
    """Sort the lines into blocks. With no `common` factor a copula's lines count as independent;
    copulas that stand side by side have one each.

    `thinned` are summands that stand in for some lines: independent ones, or a group's `Bulk`.
    `held` are the book's copies, if the portfolio has candidates too.
    """
    copula = portfolio.copula_of_copies
    factors = [common] if isinstance(common, CommonFactor) else common or []
    copulas = copula.components if copula and factors else ()
    tied = {name: number for number, each in enumerate(copulas) for name in each.lines}
    summands: list[Summand] = []
    plain = [_plain_claims(line) for line in portfolio.lines]
    members: dict[Shared | int, list[int]] = {}
    group_sizes = Counter(line.group for line in portfolio.lines) if portfolio.groups else {}
    has_large_group = any(group_sizes.get(name, 0) > MANY_LINES for name in portfolio.groups)
    payments, expansions = _payments(plain, has_large_group)
    tables = {line: table for table in portfolio.tables for line in table.columns}
    for index, line in enumerate(portfolio.lines):
        if plain[index] is None:
            checkpoint()
        factor = portfolio.groups[line.group] if line.group is not None else None
        shared: Shared | int = None
        if thinned and index in thinned:
            summand = thinned[index]
            shared = factor if isinstance(summand, Bulk) else None
        elif table := tables.get(index):
            summand, shared = Annual(Discrete(table.columns[index], table.masses)), table
        elif index in portfolio.joint:
            summand = compound(NO_EVENTS)
        elif line.name in tied:  # by number, since two copulas' factors may be equal
            shared = tied[line.name]
            summand = Tied(marginals.one_copy(line), line.name, factors[shared])
        elif (claims := plain[index]) is not None:
            payment, raw = payments[index]
            summand, shared = Compound(claims.count, payment, factor, raw=raw), factor or shared
        elif factor and isinstance(line.loss, Claims) and not _is_void(line.loss):
            if group_sizes[line.group] == line.copies == 1:
                summand = Annual(marginals.in_group(line, factor, patience))
            else:
                summand, shared = _layered(line, factor, marginals, patience), factor
        else:
            summand = Annual(marginals.one_copy(line), line.copies)
        summands.append(summand)
        members.setdefault(shared, []).append(index)
    patience /= max(len(factors) / _MOST_ALLOWANCES, 1)
    blocks = []
    for shared, lines in members.items():
        source = factors[shared] if isinstance(shared, int) else shared
        blocks.append(_block(source, np.array(lines), [summands[i] for i in lines], patience))
    held = portfolio.copies if held is None else held
    events = shared_events(portfolio, held, marginals, is_exact=common is not None)
    marginals.has_totals |= isinstance(events, Together)
    found = Structure(summands, blocks, events)
    for block in blocks:
        if expansions and isinstance(block, LargeGroup):
            block.expansions, block.plain = expansions.of(block.lines), found.plain.of(block.lines)
    return found


def _payments(
    lines: Sequence[Claims | None], with_expansions: bool
) -> tuple[dict[int, tuple[Distribution, tuple[float, float, float]]], Expansions | None]:
    """Each sum's payment and its moments about 0, and perhaps each line's expansion. Lines with
    the same severity and terms share one payment, whose transform is then taken once."""
    places: dict[tuple[Distribution, Terms], int] = {}
    distinct, sources = list[Distribution](), {}
    for index, claims in enumerate(lines):
        if claims is not None:
            sources[index] = places.setdefault((claims.severity, claims.per_claim), len(distinct))
            if len(places) > len(distinct):
                distinct.append(claims.payment)
    expansions = Expansions.blank(len(distinct) + 1) if with_expansions else None
    found = list(zip(distinct, raw_moments(distinct, expansions), strict=True))
    if expansions:  # a line that is no sum of claims takes the last row, which stays blank
        expansions = expansions.of(np.array([sources.get(n, -1) for n in range(len(lines))]))
    return {index: found[place] for index, place in sources.items()}, expansions


def _layered(line: Line, factor: Factor, marginals: Marginals, patience: float) -> Summand:
    """A line with annual terms, beside others in its group."""
    assert isinstance(line.loss, Claims)
    terms = WINDOWS_A_LINE * marginals.terms
    if line.loss.payment.is_discrete:
        own = marginals if factor.is_discrete else marginals.frugal()
        return Layered(partial(own.one_copy, line), factor, terms=terms)
    paying = float(line.loss.payment.sf(0.0))
    mean, variance, _ = map(float, line.loss.count.compounded((paying, paying, paying), 1.0))
    narrowing = (1 + factor.variance * mean**2 / max(variance, mean)) ** 0.5 if mean else 1.0
    loss, stack = marginals.in_group(line, factor, patience), partial(marginals.at_nodes, line)
    return LayeredTogether(loss, line.copies, stack, factor, narrowing, terms)


def _block(
    shared: Shared,
    lines: Integers,
    summands: list[Summand],
    patience: float,
) -> Block:
    """The block for lines with this in common. `patience` multiplies the work that it may spend on
    a factor's nodes before it gives the book up as out of reach."""
    allowance = patience * (_ALLOWANCE + _ALLOWANCE_BY_LINE * len(lines))
    if isinstance(shared, CommonFactor):
        step = 2.0 ** np.floor(np.log2(shared.spread / 2))
        return Conditioned(
            lines, summands, shared.rule, partial(shared.rule, step), False, allowance
        )
    if isinstance(shared, Factor):
        layered: list[Any] = [x for x in summands if type(x) in (Layered, LayeredTogether)]

        def moment_rule() -> Rule:
            rules: list[Rule] = [summand.rule for summand in layered] or [shared.cubic_rule]
            return max(rules, key=lambda rule: len(rule[0]))

        kind = LargeGroup if len(lines) > MANY_LINES else Conditioned
        return kind(lines, summands, shared.rule, moment_rule, shared.is_discrete, allowance)
    if isinstance(shared, JointTable):
        return Table(lines, np.array(list(shared.columns.values())), shared.masses)
    return Independent(lines, summands)


def _is_void(claims: Claims) -> bool:
    terms = claims.per_claim
    pays = terms.share and terms.limit and claims.severity.support[1] > (terms.deductible or 0.0)
    return not (pays and claims.count.factorial_cumulants[0])


def _plain_claims(line: Line) -> Claims | None:
    """The line as a sum of claims, if its annual terms leave it one and it has any."""
    if not (isinstance(line.loss, Claims) and line.annual.is_proportional):
        return None
    claims = line.loss if line.annual.share == 1 else line.loss.scaled(line.annual.share)
    return None if _is_void(claims) else claims
