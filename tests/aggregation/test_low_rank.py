"""Variants that are interpolated in the frequency, against a plain inversion of each in full."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from engine.aggregation.fourier.spectrum import Spectrum
from tests.asking import EPD, RUIN, TVAR, ask, claims

KINDS = [(0.0, 0.8, 0.0, 3.0), (-0.5, 1.6, 0.5, 10.0), (0.3, 1.1, 0.0, 400.0)]
"""mu, sigma, deductible and limit. The last limit is too long for an expansion."""
VARIANCES, MASSES = (0.01, 0.04), np.array([1, 4, 1]) / 6
DUAL = {"measure": "distortion", "family": "dual", "parameter": 2}


class LimitedClaims:
    """Two groups of small lines, each with a large one, and a few lines in neither."""

    def __init__(self, count=1200, seed=3):
        rng = np.random.default_rng(seed)
        self.means = np.append([900.0, 300.0], rng.lognormal(0.5, 1, count - 2))
        self.contagions = np.append([1e-4, 1e-4], rng.choice([1e-6, 0.05, 0.6], count - 2))
        self.kinds = rng.choice(3, count, p=[0.5, 0.4, 0.1])
        self.copies, self.groups = rng.choice([1, 1, 3], count), np.arange(count) % 2
        self.groups[-5:] = 2
        self.step = 0.5 / (self.copies @ self.means)
        self.w = self.step * (np.arange(1200) + 0.5)
        waves = np.append(0.0, self.w)

        def area(mu, sigma, deductible, limit):
            sf = stats.lognorm(sigma, 0, np.exp(mu)).sf
            return integrate.quad_vec(
                lambda y: np.exp(1j * waves * y) * sf(y + deductible), 0, limit, epsrel=1e-14
            )[0]

        areas = np.array([area(*kind) for kind in KINDS])
        self.less_one = 1j * self.w * areas[:, 1:]
        self.losses = self.means * areas[self.kinds, 0].real
        self.logs = np.zeros((3, 3, len(self.w)), complex)
        for i, group in enumerate(self.groups):
            self.logs[group] += self.copies[i] * self.line(i)

    def line(self, i):
        nodes = 1 + (3 * (*VARIANCES, 0)[self.groups[i]]) ** 0.5 * np.arange(-1, 2)
        u = self.means[i] * np.outer(nodes, self.less_one[self.kinds[i]])
        return -special.log1p(-self.contagions[i] * u) / self.contagions[i]

    def portfolio(self):
        lines = []
        for i, kind in enumerate(self.kinds):
            mu, sigma, deductible, limit = KINDS[kind]
            severity = {"family": "lognormal", "mu": mu, "sigma": sigma}
            terms = {"deductible": deductible, "limit": limit, "copies": int(self.copies[i])}
            terms |= {"name": str(i), "group": ("0", "1", None)[self.groups[i]]}
            lines.append(claims(self.means[i], severity, self.contagions[i], **terms))
        groups = {str(g): {"family": "three_point", "variance": v} for g, v in enumerate(VARIANCES)}
        return {"lines": lines, "groups": groups}

    def capital(self, criterion, without=None):
        """By the midpoint rule, which is exact within a period of the total."""
        logs, mean = self.logs.copy(), self.copies @ self.losses
        if without is not None:
            logs[self.groups[without]] -= self.line(without)
            mean -= self.losses[without]
        transform, scale = (MASSES @ np.exp(logs)).prod(axis=0), self.step / np.pi

        def sf(x):
            return 0.5 + scale * (transform * np.exp(-1j * self.w * x)).imag @ (1 / self.w)

        def excess(x):
            waves = (transform * np.exp(-1j * self.w * x)).real @ self.w**-2
            return (mean - x + 1 / scale) / 2 - scale * waves

        if criterion is DUAL:
            return integrate.quad(lambda x: 1 - (1 - sf(x)) ** 2, 0, 3 * mean, limit=200)[0] - mean
        if criterion is EPD:
            return optimize.brentq(lambda x: excess(x) - 0.002 * mean, mean, 2 * mean) - mean
        tail = criterion.get("threshold") or 1 - criterion["level"]
        var = optimize.brentq(lambda x: sf(x) - tail, mean, 2 * mean)
        return var + (criterion["measure"] == "tvar") * excess(var) / tail - mean


@pytest.fixture(scope="module")
def plain():
    return LimitedClaims()


@pytest.mark.parametrize("criterion", [TVAR, RUIN, EPD, DUAL], ids=lambda each: each["measure"])
def test_marginals_of_interpolated_and_listed_lines(plain, criterion, monkeypatch):
    found, low_rank_logs = [], Spectrum.low_rank_logs
    monkeypatch.setattr(
        Spectrum, "low_rank_logs", lambda *given: found.append(low_rank_logs(*given)) or found[-1]
    )
    answer = ask("/allocate", portfolio=plain.portfolio(), criterion=criterion)
    assert len(found[-1].groups) == 2 and 100 < len(found[-1].listed) < 400
    whole = plain.capital(criterion)
    assert answer.required_capital == pytest.approx(whole, abs=answer.error)
    for i in (0, 1, *range(2, 1200, 171)):
        right = whole - plain.capital(criterion, i)
        assert answer.lines[i].marginal_capital == pytest.approx(right, rel=1e-6)
