"""Time Mango and Sandor's 315 cells over HTTP, once for each measure.

    python -m benchmarks.study [COPULA_FAMILY]

The peer is the paper's own method in NumPy: 5,000 draws for each cell. Exits with 1 if a study
under the Gaussian copula takes more than ten seconds.
"""

import json
import sys
import time
from typing import Any

import numpy as np

from benchmarks.server import connect, running

SECONDS = 10.0
DRAWS = 5000
BOOKS = {
    "total_mean": 1e9,
    "portfolio_cvs": [0.286, 0.321, 0.357],
    "correlations": [0.15, 0.2, 0.25],
    "contract_means": [5e6, 10e6, 15e6, 25e6, 50e6, 75e6, 100e6],
}
STANDARDS = {"epd": [0.2, 0.15, 0.1, 0.075, 0.05], "ruin": [0.15, 0.125, 0.1, 0.075, 0.05]}


def sampled_ruin(cell: dict[str, Any], generator: np.random.Generator) -> float:
    """One cell's probability of ruin, as the paper found it."""
    count, r, mean = cell["contracts"], cell["correlation"], cell["contract_mean"]
    variance = (cell["portfolio_cv"] * 1e9) ** 2 / (count + r * count * (count - 1))
    sigma = np.sqrt(np.log1p(variance / mean**2))
    normals = generator.standard_normal((count + 1, DRAWS))
    scores = np.sqrt(r) * normals[0] + np.sqrt(1 - r) * normals[1:]
    totals = mean * np.exp(sigma * scores - sigma**2 / 2).sum(axis=0)
    return float((totals > cell["assets"]).mean())


def main(family: str = "gaussian") -> int:
    slowest = 0.0
    with running() as (port, _):
        for measure, standards in STANDARDS.items():
            body = BOOKS | {"measure": measure, "standards": standards, "copula_family": family}
            connection, start = connect(port), time.perf_counter()
            connection.request("POST", "/portfolio-effect/study", json.dumps(body))
            cells = json.load(connection.getresponse())["cells"]
            seconds = time.perf_counter() - start
            slowest = max(slowest, seconds)
            error = max(cell["error"] for cell in cells)
            print(f"{measure}, {family}: {len(cells)} cells in {seconds:.2f} s, error {error:.1g}")
    if family != "gaussian":
        return 0
    generator, start = np.random.default_rng(0), time.perf_counter()
    miss = max(abs(sampled_ruin(cell, generator) - cell["ruin_probability"]) for cell in cells)
    peer = time.perf_counter() - start
    print(f"ruin by {DRAWS:,} draws a cell: {peer:.2f} s, error {miss:.1g}")
    print(f"ratio of its time to ours: {peer / seconds:.2f}")
    return int(slowest > SECONDS)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
