"""The peers' side of each comparison. It runs in their environment, with a JSON job as argument.

Each is timed in its own process with no HTTP, after a first call that warms it up.
"""

import json
import logging
import sys
import warnings
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from benchmarks.timing import timed

_NAMES = count()


def thirteen_lines(lines: list[dict[str, Any]]) -> dict[str, float]:
    from aggregate import build

    program = ""
    for index, line in enumerate(lines):
        means, weights = (" ".join(map(str, line["severity"][k])) for k in ("means", "weights"))
        program += (
            f" agg L{index} {line['frequency']['mean']} claims {line['limit']} xs 0"
            f" sev [{means}] * expon wts [{weights}]"
            f" mixed gamma {line['frequency']['contagion'] ** 0.5}"
        )

    def built() -> Any:
        return build(f"port P{next(_NAMES)}{program}", log2=16, bs=16384)

    first, _ = timed(built, 0)
    seconds, book = timed(built, 3)
    return {"first": first, "seconds": seconds, "capital": float(book.q(0.99) - book.est_m)}


def thirteen_lines_on_a_grid(lines: list[dict[str, Any]], points: int, step: float) -> Any:
    """By prospicio, which compounds each line. It cannot add them up, so NumPy does, on a grid
    eight times as long."""
    from prospicio.aggregate import fft
    from prospicio.distributions import Gamma, Grid, Mixture, NegativeBinomial

    def annual(line: dict[str, Any]) -> Any:
        means, weights = (line["severity"][k] for k in ("means", "weights"))
        claim = Mixture([(w, Gamma(1, mean)) for w, mean in zip(weights, means, strict=True)])
        limited, _ = Grid.local_moment(claim, step, round(line["limit"] / step) + 1)
        mean, contagion = (line["frequency"][k] for k in ("mean", "contagion"))
        return fft(NegativeBinomial(1 / contagion, mean * contagion), limited, points)[0]

    def capital() -> float:
        grids = [annual(line) for line in lines]
        total = np.fft.irfft(np.fft.rfft([x.probs for x in grids], 8 * points).prod(axis=0))
        return float(step * total.cumsum().searchsorted(0.99) - sum(x.mean() for x in grids))

    seconds, found = timed(capital, 5)
    return {"seconds": seconds, "capital": found}


def one_line(claims: float, sigma: float, level: float, exact: float, within: float) -> Any:
    """The fastest grid, of each library, that gives the quantile within a relative distance.

    Each reports a grid point, so a grid too coarse to do that except by luck does not count.
    """
    from aggregate import build
    from gemact.lossmodel import Frequency, LossModel, Severity
    from prospicio.aggregate import fft
    from prospicio.distributions import Grid, Lognormal, Poisson

    def by_aggregate(log2: int, step: float) -> float:
        program = f"agg A{next(_NAMES)} {claims} claims sev lognorm {sigma} poisson"
        return float(build(program, log2=log2, bs=step, normalize=False).q(level))

    def by_gemact(method: str, log2: int, step: float) -> float:
        model = LossModel(
            frequency=Frequency(dist="poisson", par={"mu": claims}),
            severity=Severity(dist="lognormal", par={"shape": sigma, "scale": 1}),
            aggr_loss_dist_method="fft",
            sev_discr_method=method,
            sev_discr_step=step,
            n_sev_discr_nodes=2**log2,
            n_aggr_dist_nodes=2**log2,
            tilt=True,
        )
        return float(model.ppf(level))

    def by_prospicio(discretise: Any, log2: int, step: float) -> float:
        claim, _ = discretise(Lognormal(0, sigma), step, 2**log2)
        return float(fft(Poisson(claims), claim, 2**log2)[0].quantile(level))

    found = []
    for name, quantile in (
        ("aggregate", by_aggregate),
        ("GEMAct", partial(by_gemact, "massdispersal")),
        ("GEMAct", partial(by_gemact, "localmoments")),
        ("prospicio", partial(by_prospicio, Grid.rounding)),
        ("prospicio", partial(by_prospicio, Grid.local_moment)),
    ):
        grids = (
            (n, float(f"{k * exact:.2g}") / 2**n) for n in range(10, 22) for k in (1.2, 1.3, 2, 4)
        )
        for log2, step in grids:
            if step / 2 > within * exact:
                continue
            if (error := abs(quantile(log2, step) / exact - 1)) <= within:
                seconds, _ = timed(partial(quantile, log2, step), 5)
                found.append({"name": name, "log2": log2, "seconds": seconds, "error": error})
                break
    return min(found, key=lambda each: each["seconds"])


def million_scenarios(mus: list[float], sigmas: list[float], copula: dict[str, Any]) -> Any:
    """Each library's time to draw a million scenarios of the lognormal lines, and their TVaR."""
    from pal import copulas, distributions
    from prospicio import risk
    from prospicio.distributions import Lognormal
    from scipy import special
    from statsmodels.distributions.copula import api

    size, lines = 10**6, len(mus)
    if copula["family"] == "gumbel":
        proteus = copulas.GumbelCopula(copula["theta"], lines)
        other = api.GumbelCopula(copula["theta"], k_dim=lines)
        joined = risk.ArchimedeanCopula("gumbel", copula["theta"], lines)
    else:
        matrix = copula["correlation"] + (1 - copula["correlation"]) * np.eye(lines)
        proteus = copulas.StudentsTCopula(matrix, copula["df"])
        other = api.StudentTCopula(matrix, copula["df"], k_dim=lines)
        joined = risk.StudentTCopula(matrix.tolist(), copula["df"])

    def by_proteus() -> Any:
        each = zip(mus, sigmas, proteus.generate(size), strict=True)
        return [distributions.LogNormal(mu, sigma).invcdf(u).values for mu, sigma, u in each]

    def by_statsmodels() -> Any:
        return np.exp(mus + sigmas * special.ndtri(other.rvs(size))).T

    def by_prospicio() -> Any:
        return risk.simulate(joined, list(map(Lognormal, mus, sigmas)), size, 0)

    found, summed = {}, partial(np.sum, axis=0)
    for name, draw, total in (
        ("Proteus", by_proteus, summed),
        ("statsmodels", by_statsmodels, summed),
        ("prospicio", by_prospicio, lambda drawn: np.sum(drawn.draw_matrix(), axis=1)),
    ):
        seconds, losses = timed(draw, 3)
        totals = total(losses)
        quantile = np.quantile(totals, 0.99)
        beyond = np.maximum(totals - quantile, 0) / 0.01
        tvar, standard_error = quantile + beyond.mean(), beyond.std() / size**0.5
        found[name] = {"seconds": seconds, "tvar": tvar, "standard_error": standard_error}
    return found


def occurrence_loss(file: str, years: float) -> dict[str, float]:
    """The loss at one return period of the OEP, from the columns of a table of betas."""
    from prospicio.aggregate import EventLossTable

    rates, means, std_devs, exposures = np.load(file).tolist()

    def loss() -> float:
        table = EventLossTable(rates, means, std_devs, [0.0] * len(rates), exposures)
        return float(table.occurrence_pml(1 / years))

    first, _ = timed(loss, 0)
    seconds, oep = timed(loss, 3)
    return {"first": first, "seconds": seconds, "oep": oep}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    job = json.loads(sys.argv[1])
    works = (thirteen_lines, thirteen_lines_on_a_grid, one_line, million_scenarios, occurrence_loss)
    work = {f.__name__: f for f in works}[job.pop("work")]
    print(json.dumps(work(**job)))
