"""Per-occurrence covers on 80,000 claims a year, for 100,000 years, over HTTP.

    python -m benchmarks.occurrence

The request is examples/tower-reinsurance.json. The ratio is to drawing every claim with NumPy,
timed on 200 years in the same run and scaled up. Exits with 1 past ten seconds, or if the working
layer's mean or deviation is more than twice its stated error from the closed form.
"""

import json
import sys
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.server import connect, running

REQUEST = Path(__file__).parent.parent / "examples" / "tower-reinsurance.json"
MOST_SECONDS = 10.0
PLAIN_YEARS = 200


def served(body: bytes) -> tuple[float, dict[str, Any]]:
    """The time of the server's first request, and its answer."""
    with running() as (port, _), closing(connect(port)) as connection:
        start = time.perf_counter()
        connection.request("POST", "/reinsurance", body)
        answer = json.load(connection.getresponse())
        return time.perf_counter() - start, answer


def main() -> int:
    request = json.loads(REQUEST.read_text())
    line, treaty = request["portfolio"]["lines"][0], request["programs"][1]["treaties"][0]
    claims, contagion = line["frequency"]["mean"], line["frequency"]["contagion"]
    sigma = np.sqrt(np.log1p(line["severity"]["cv"] ** 2))
    mu = np.log(line["severity"]["mean"]) - sigma**2 / 2

    def ceded(claim: Any) -> Any:
        return treaty["share"] * np.clip(claim - treaty["attachment"], 0, treaty["limit"])

    generator, start = np.random.default_rng(0), time.perf_counter()
    for count in generator.poisson(claims, PLAIN_YEARS):
        ceded(generator.lognormal(mu, sigma, count)).sum()
    years = request["numerics"]["scenarios"]
    plain = (time.perf_counter() - start) * years / PLAIN_YEARS

    seconds, answer = served(REQUEST.read_bytes())
    print(f"{years:,} years of {claims:,} claims: {seconds:.2f} s")
    print(f"Drawing every claim: {plain:.0f} s, or {plain / seconds:.0f} times as long")

    scores = np.linspace(-10, 10, 2_000_001)
    amounts, density = ceded(np.exp(mu + sigma * scores)), stats.norm.pdf(scores)
    mean, square = (claims * np.trapezoid(amounts**k * density, scores) for k in (1, 2))
    exact = {"expected_loss": mean, "loss_std_dev": np.sqrt(square + contagion * mean**2)}
    position, is_right = answer["programs"][1]["reinsurer"], True
    for name, value in exact.items():
        error = position["error"][name]
        print(f"Working layer's {name}: {position[name]:,.0f} ± {error:,.0f}; exact {value:,.0f}")
        is_right &= abs(position[name] - value) <= 2 * error
    return 0 if is_right and seconds < MOST_SECONDS else 1


if __name__ == "__main__":
    sys.exit(main())
