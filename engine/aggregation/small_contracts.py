"""A contract X that is small beside a smooth book S, listed as the nodes of its Gauss rule.

    P(S + X > x) = E[P(S > x - X)] = the sum over nodes t of weight(t) P(S > x - t)

With n nodes this is exact if P(S > x - t) is a polynomial in t of degree below 2 n, as it nearly is
over the short range of X. The book with the contract then reads the very series of the book without
it, and their rounding cancels in the marginal capital. The use of the rule here is our own.

The rule is the standard one from moments. Let A[i, j] = E[X^(i + j)], and B have the next powers.
The nodes are the t for which B v = t A v, and with v A v = 1 each has the weight (A v)[0]^2.
"""

import numpy as np
from numpy.polynomial import polynomial
from scipy import linalg, special

from engine.aggregation.portfolio import Claims, Line
from engine.arrays import Floats, complexes, floats
from engine.distributions.base import Atoms, Continuous, Distribution
from engine.distributions.factors import Factor
from engine.distributions.mixtures import MixedExponential

_NODES = 5, 4
"""Of the book's rule and of its rivals', whose difference gives the error."""
_LONGEST = 4
"""Times a smooth line's width: the range of a contract, which is then under three deviations."""
_STEEPEST, _AGREED = 3.0, 1e-5
"""A normal tail falls by exp of the first over that width, at 4.5 deviations. On such a tail the
two rules must give one marginal to the second share, or a series is left to find it."""
_UNREACHED = 1e-17
"""The least probability of a listed outcome. A rarer claim, or year with none, is ignored."""
_ONE_HUMP = Continuous | MixedExponential
"""These have no atom, and no second hump for their quartiles to straddle."""
_RISEN = 1e-9
"""A density that starts abruptly, as a Pareto's does, makes a kink after every lump. So a line is
smooth only over the distance from its lower end in which it gathers this probability."""
_QUARTILES = floats([0.75, 0.25])
"""As tail probabilities."""


def smooth_width(line: Line, factor: Factor | None) -> float:
    """Roughly the distance over which a line smooths any total that it is in: half that between its
    quartiles, given its group's `factor`. It is 0 if it may have an atom or an upper end."""
    loss, scale, is_sum = line.loss, 1.0, isinstance(line.loss, Claims)
    if isinstance(loss, Claims) and loss.per_claim.limit == np.inf:
        nodes, weights = factor.rule(1.0) if factor else (np.ones(1), np.ones(1))
        paying = float(loss.payment.sf(0.0))
        if weights @ np.exp(loss.count.log_pgf(complexes(-paying * nodes)).real) > _UNREACHED:
            return 0.0
        scale = loss.per_claim.share * (paying * loss.count.factorial_cumulants[0]) ** 0.5
        loss = loss.severity
    if not (isinstance(loss, _ONE_HUMP) and loss.support[1] == np.inf):
        return 0.0
    width = scale * float(np.ptp(loss.isf(_QUARTILES))) / 2
    if not is_sum:
        width = min(width, float(loss.quantile(_RISEN)) - loss.support[0])
    return float(line.annual.is_proportional * line.annual.share * width)


def _largest_loss(line: Line) -> float:
    """More than one copy of a sum of continuous claims is ever seen to lose. Otherwise infinite."""
    loss = line.loss
    if not isinstance(loss, Claims) or line.group is not None or not line.annual.is_proportional:
        return np.inf
    if loss.payment.is_discrete or loss.payment.tail_index < np.inf:
        return np.inf
    claims = 1 + loss.count.factorial_cumulants[0]
    return float(line.annual.share * claims * loss.payment.isf(_UNREACHED))


def is_small(line: Line, width: float) -> bool:
    """Whether it is a sum of continuous claims that is short beside this `smooth_width`."""
    return 0 < line.copies * _largest_loss(line) < _LONGEST * width


def gauss_rules(payment: Distribution, counts: Floats, width: float) -> list[Atoms]:
    """The book's and its rivals', for a sum of claims whose number is 0, 1, 2 and so on with the
    probabilities `counts`. There are none if they differ on a tail of this width."""
    try:
        rules = [_gauss_rule(payment, counts, nodes) for nodes in _NODES]
    except linalg.LinAlgError:  # the sum has nearly fewer values than the rule has nodes
        return []
    steps = [values * (_STEEPEST / width) for values, _ in rules]
    fine, rough = (x.masses @ (special.expm1(t) - t) for x, t in zip(rules, steps, strict=True))
    return rules if abs(fine - rough) < _AGREED * fine else []


def _gauss_rule(payment: Distribution, counts: Floats, nodes: int) -> Atoms:
    """The sum's moments come from a claim's, which are integrals of its survival function.

    E[exp(t X)] is the count's generating function of a claim's E[exp(t Z)], as power series in t.
    """
    knots, points, weights, sf = payment.panels
    unit, powers = float(payment.moments.mean) / float(payment.sf(0.0)), np.arange(2 * nodes)
    beyond = polynomial.polyvander(points.ravel() / unit, 2 * nodes - 2).T @ (weights * sf).ravel()
    claim = (knots[0] / unit) ** powers + np.append(0.0, powers[1:] * beyond / unit)
    claim, total = claim / special.factorial(powers), np.zeros(len(powers))
    for mass in counts[::-1]:
        total = np.convolve(total, claim)[: len(powers)]
        total[0] += mass
    moments, places = total * special.factorial(powers), np.add.outer(*[np.arange(nodes)] * 2)
    values, vectors = linalg.eigh(moments[places + 1], moments[places])
    return Atoms(unit * values.clip(0), (moments[:nodes] @ vectors) ** 2)
