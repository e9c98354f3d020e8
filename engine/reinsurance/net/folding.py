"""Treaties that can be written into the lines themselves, and so cost no exactness.

A quota share scales a line. An occurrence layer with no annual terms changes its severity, unless
mixing or a copula acts on the gross claims first. An aggregate cover on one contract joins that
contract's annual terms. Each line takes in its stages for as long as they are of these kinds.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from engine.aggregation.portfolio import Claims, Line
from engine.aggregation.subtotals.levels import rescaled
from engine.arrays import Complexes, Floats
from engine.caching import cached_property
from engine.distributions.base import Distribution
from engine.distributions.discrete import Discrete
from engine.distributions.layer import Terms
from engine.distributions.mapped import Mapped, Polyline, mapped
from engine.distributions.moments import Moments
from engine.reinsurance.net.functions import WHOLE, composed, left_by, of_terms
from engine.reinsurance.net.reinsured import Reinsured, restricted
from engine.reinsurance.net.total import net_total
from engine.reinsurance.treaty import SHARE_ROUNDING, Treaty


def folded(book: Reinsured, with_annual: bool = True) -> Reinsured:
    """The same net losses, line by line, with as few treaties as may be left to apply."""
    portfolio, program = book.portfolio, book.program
    left = [set(treaty.lines) for treaty in program.treaties]
    lines, scales = list(portfolio.lines), np.ones(len(portfolio.lines))
    premiums, functions = book.premiums.copy(), dict[tuple[int, ...], list[Polyline]]()
    for index in sorted(set().union(*left)):
        stages: list[list[Treaty]] = []
        taken: list[int] = []
        for stage in program.stages:
            own = {k: treaty for k, treaty in stage.items() if index in treaty.lines}
            if not all(_folds(treaty, index, book, with_annual) for treaty in own.values()):
                break
            kept = 1 - sum(treaty.share for treaty in own.values() if treaty.is_quota_share)
            if kept < SHARE_ROUNDING and portfolio.is_in_joined_subtotal[index]:
                break  # its gross loss still orders the subtotal's years
            stages, taken = [*stages, list(own.values())], [*taken, *own]
            premiums[index] *= kept
        for k in taken:
            left[k].remove(index)
        if tuple(taken) not in functions:
            last = max(
                (n + 1 for n, s in enumerate(stages) for t in s if t.per_occurrence), default=0
            )
            functions[tuple(taken)] = [
                left_by(part, book) for part in (stages[:last], stages[last:])
            ]
        of_claim, of_year = functions[tuple(taken)]
        if of_claim is not WHOLE:
            lines[index] = with_net_claims(lines[index], of_claim)
        if of_year.is_straight:
            scales[index] = of_year.slopes[0]
        else:
            lines[index] = replace(
                lines[index], annual=NetTerms(own=lines[index].annual, then=of_year)
            )
    if all(own == treaty.lines for own, treaty in zip(left, program.treaties, strict=True)):
        return book
    program = restricted(program, [frozenset(own) for own in left])
    if any(new is not old for new, old in zip(lines, portfolio.lines, strict=True)):
        portfolio = replace(portfolio, lines=tuple(lines))
    if np.any(scales != 1):
        portfolio = rescaled(portfolio, scales)
    return Reinsured(portfolio, program, premiums, book.weights)


def _folds(treaty: Treaty, index: int, book: Reinsured, with_annual: bool) -> bool:
    """Whether the treaty's effect on this line is a function of that line's own loss."""
    portfolio, line = book.portfolio, book.portfolio.lines[index]
    if treaty.is_quota_share:
        return True
    if portfolio.mixing or index in book.event_lines:
        return False
    if treaty.per_occurrence:
        return not (treaty.has_annual_terms or portfolio.is_tied[index])
    if portfolio.is_in_joined_subtotal[index]:
        return False
    return with_annual and treaty.lines == {index} and line.copies == 1 < len(portfolio.lines)


def with_net_claims(line: Line, function: Polyline) -> Line:
    """The line of which each claim, after its terms and share, passes through the function."""
    assert isinstance(line.loss, Claims)
    claims = line.loss.scaled(line.annual.share)
    paid = composed(function, of_terms(claims.per_claim))
    kinks, slopes = paid.kinks.tolist(), paid.slopes.tolist()
    if not kinks:
        return replace(line, annual=Terms(share=0.0))
    if len(kinks) == 1 or (len(kinks) == 2 and not slopes[2]):
        terms = Terms(kinks[0], kinks[1] - kinks[0] if kinks[1:] else np.inf, slopes[1])
        return replace(line, loss=Claims(claims.count, claims.severity, terms), annual=Terms())
    is_listed = isinstance(claims.severity, Discrete)
    severity = mapped(claims.severity, paid) if is_listed else NetClaim(claims.severity, paid)
    return replace(line, loss=Claims(claims.count, severity, Terms()), annual=Terms())


class NetClaim(Mapped):
    """A claim through a polyline that is 0 up to its first kink."""

    @cached_property
    def _layers(self) -> list[tuple[float, float, float, float]]:
        """Each sloping piece is a layer of the gross claim: its start, width, slope and height."""
        starts, layers, height = self.function.kinks.tolist(), [], 0.0
        for start, end, slope in zip(
            starts, [*starts[1:], np.inf], self.function.slopes[1:].tolist(), strict=True
        ):
            if slope:
                layers.append((start, end - start, slope, height))
                height += slope * (end - start)
        return layers

    @cached_property
    def moments(self) -> Moments:
        """A layer L that starts at the height h adds E[(h + L)^k] - h^k."""
        if not self.whole.has_closed_layers:
            return super().moments
        raw = np.zeros(3)
        for start, width, slope, h in self._layers:
            m1, m2, m3 = (
                self.whole.clipped_moments(start, start + width, start).scaled(slope).around(0.0)
            )
            raw += m1, m2 + 2 * h * m1, m3 + 3 * h * (m2 + h * m1)
        return Moments.about(0.0, *raw.tolist())

    def layer_transform(self, s: Complexes, deductible: float, limit: float) -> Complexes | None:
        """E[exp(-s Y)] - 1 is the sum over its layers L of exp(-s h) (E[exp(-s L)] - 1)."""
        if (deductible, limit) != (0, np.inf) or self.whole.support[0] < 0:
            return None
        transform = np.zeros_like(s)
        for start, width, slope, height in self._layers:
            if (layer := self.whole.layer_transform(s * slope, start, width)) is None:
                return None
            transform += np.exp(-s * height) * layer if height else layer
        return transform


@dataclass(frozen=True)
class NetTerms(Terms):
    """A line's `own` annual terms, `then` what its treaties leave, and last of all a `share`."""

    own: Terms = field(kw_only=True)
    then: Polyline = field(kw_only=True)

    @property
    def is_proportional(self) -> bool:
        return False

    def paid(self, loss: Floats) -> Floats:
        return self.share * self.then(self.own.paid(loss)) if self.share else np.zeros_like(loss)

    def applied_to(self, loss: Distribution) -> Distribution:
        return net_total(self.own.applied_to(loss), self.then * self.share)
