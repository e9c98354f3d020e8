"""From a portfolio's lines to summands and blocks."""

from functools import partial

import numpy as np

from engine.aggregation.fourier.blocks import Block, Conditioned, Independent, Table
from engine.aggregation.fourier.inverted import Inverted
from engine.aggregation.fourier.ladder import Ladder, Resolution
from engine.aggregation.fourier.reading import Doubt
from engine.aggregation.fourier.spectrum import Spectrum, Structure
from engine.aggregation.fourier.summands import Annual, Compound, Layered, Summand, Tied
from engine.aggregation.portfolio import Claims, Line, Portfolio, Scenarios
from engine.aggregation.variants import Variants
from engine.arrays import floats
from engine.dependence.base import CommonFactor
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.factors import Factor
from engine.workers import checkpoint

_FINER_WITHIN = 8
_COPULA_MOMENT_STEP = 1 / 32


class Marginals:
    """Lines' own annual distributions, for what a transform cannot pass through directly.

    Annual terms, copulas and simulation all need a line's distribution and not its transform.
    `doubt` reads each at half its bandwidth, so that its error reaches the answer's.
    """

    def __init__(self, resolution: Resolution, doubt: Doubt | None = None) -> None:
        terms = _FINER_WITHIN * resolution.terms
        self._resolution = Resolution(resolution.tolerance / 10, terms, fades=True)
        self._doubt = doubt
        self.is_used = False

    def total(self, summand: Summand, copies: int = 1) -> Distribution:
        """The sum of independent copies of a summand."""
        checkpoint()
        self.is_used = True
        spectrum = Spectrum(Structure.of(summand), Variants.only(floats([copies])))
        total = Inverted(Ladder(spectrum, self._resolution), 0, self._doubt)
        return Discrete(*total.atoms()) if total.is_discrete else total

    def one_copy(self, line: Line, factor: float = 1.0) -> Distribution:
        """One copy's loss after its annual terms, given the value of its group's factor."""
        loss = line.loss
        assert not isinstance(loss, Scenarios)
        if isinstance(loss, Claims):
            is_void = factor < 1e-30 or _is_void(loss)
            loss = Discrete([0.0]) if is_void else self.total(Compound(loss, scale=factor))
        return line.annual.applied_to(loss)

    def all_copies(self, line: Line, copies: int, factor: float = 1.0) -> Distribution:
        """The loss of several copies together, given the value of their group's factor."""
        if copies == 1:
            return self.one_copy(line, factor)
        claims = _plain_claims(line)
        if claims is not None and factor >= 1e-30:
            return self.total(Compound(claims, scale=factor), copies)
        return self.total(Annual(self.one_copy(line, factor), copies), copies)


def structure(portfolio: Portfolio, marginals: Marginals, common: CommonFactor | None) -> Structure:
    """Sort the lines into blocks. With no `common` factor a copula's lines count as independent."""
    copula = portfolio.copula_of_copies
    tied = set(copula.lines) if copula and common else set()
    summands: list[Summand] = []
    members: dict[Factor | CommonFactor | str, list[int]] = {}
    for index, line in enumerate(portfolio.lines):
        checkpoint()
        factor = portfolio.groups[line.group] if line.group is not None else None
        shared: Factor | CommonFactor | str = "nothing"
        if index in portfolio.table:
            summand: Summand = Annual(Discrete(portfolio.table[index], portfolio.row_masses))
            shared = "table"
        elif common and line.name in tied:
            summand, shared = Tied(marginals.one_copy(line), line.name, common), common
        elif (claims := _plain_claims(line)) is not None:
            summand, shared = Compound(claims, factor), factor or shared
        elif factor and isinstance(line.loss, Claims) and not _is_void(line.loss):
            summand, shared = Layered(partial(marginals.one_copy, line), factor), factor
        else:
            summand = Annual(marginals.one_copy(line), line.copies)
        summands.append(summand)
        members.setdefault(shared, []).append(index)
    blocks = [_block(portfolio, shared, lines, summands) for shared, lines in members.items()]
    return Structure(summands, blocks)


def _block(
    portfolio: Portfolio,
    shared: Factor | CommonFactor | str,
    lines: list[int],
    every: list[Summand],
) -> Block:
    positions, summands = np.array(lines), [every[line] for line in lines]
    if isinstance(shared, CommonFactor):
        return Conditioned(
            positions, summands, shared.rule, partial(shared.rule, _COPULA_MOMENT_STEP)
        )
    if isinstance(shared, Factor):
        layered = [summand for summand in summands if isinstance(summand, Layered)]

        def finest() -> tuple[np.ndarray, np.ndarray]:
            return max((summand.rule for summand in layered), key=lambda rule: len(rule[0]))

        return Conditioned(
            positions, summands, shared.rule, finest if layered else shared.cubic_rule
        )
    if shared == "table":
        return Table(positions, np.array(list(portfolio.table.values())), portfolio.row_masses)
    return Independent(positions, summands)


def _is_void(claims: Claims) -> bool:
    return claims.count.factorial_cumulants[0] == 0 or claims.payment.support[1] == 0


def _plain_claims(line: Line) -> Claims | None:
    """The line as a sum of claims, if its annual terms leave it one and it has any."""
    if not (isinstance(line.loss, Claims) and line.annual.is_proportional):
        return None
    claims = line.loss if line.annual.share == 1 else line.loss.scaled(line.annual.share)
    return None if _is_void(claims) else claims
