"""/simulate: scenarios of a book, line by line."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from engine.aggregation.cover import Scenarios
from engine.aggregation.simulation import line_losses
from engine.arrays import Floats
from engine.errors import ModelError, located
from engine.sobol import Scramble
from engine.workers import Workers
from schemas.arrays import Numbers
from schemas.base import Request, Route, Workload
from schemas.examples import INSURER
from schemas.numerics import Evaluated, Numerics
from schemas.portfolio import Portfolio

_DEFAULT_SCENARIOS = 2**13
_LOSSES_A_TASK = 2**21
"""16 MB. Fewer would shrink the pools from which subtotals are drawn, and so blur their copulas."""
_LEAST_ROWS = 2**8
"""In a task of a very wide book, as in a chunk of Sobol points."""


class SimulateResponse(Evaluated):
    """Equally likely joint outcomes."""

    scenarios: dict[str, Numbers]
    """Each line's annual losses, all its copies together. Row k of every line is one year.
    With `treaties` they are its net parts, which add up to the net loss."""


class SimulateRequest(Request):
    """A book to draw from. `numerics.scenarios` is 8,192 by default; `Accept: text/csv` streams."""

    portfolio: Portfolio
    """The book."""
    numerics: Numerics = Numerics()
    """The number of scenarios and the seed."""

    @property
    def _count(self) -> int:
        return self.numerics.count(_DEFAULT_SCENARIOS)

    def workload(self) -> Workload:
        numerics = self.numerics.model_copy(
            update={"method": "simulation", "scenarios": self._count}
        )
        load = self.portfolio.workload(numerics)
        return replace(load, seconds=load.seconds + 2e-7 * self._count * load.lines)

    def table(self, workers: Workers) -> tuple[list[str], Iterator[Floats]]:
        """The lines' names, and their losses in chunks of [scenarios, lines]."""
        if self.numerics.method == "transform":
            raise ModelError("This route simulates. Leave the method out.", "numerics", "method")
        with located("portfolio"):
            portfolio = self.portfolio.resolve()
        work = partial(_drawn, workers.run(line_losses, portfolio))
        rows = 2 ** int(np.log2(max(_LOSSES_A_TASK / len(portfolio.lines), _LEAST_ROWS)))
        pieces = workers.map(work, Scramble(self.numerics.seed, 0, self._count).pieces(rows))
        return list(portfolio.position), chain.from_iterable(pieces)

    def answer(self, workers: Workers) -> SimulateResponse:
        if self._count * len(self.portfolio.lines) > 2**25:
            raise ModelError(
                f"JSON holds at most {2**25:,} losses. Ask for fewer, or for `Accept: text/csv`.",
                *("numerics", "scenarios"),
            )
        names, chunks = self.table(workers)
        columns = np.concatenate(list(chunks)).T
        return SimulateResponse(
            scenarios=dict(zip(names, columns, strict=True)),
            method="simulation",
            seed=self.numerics.seed,
            scenario_count=self._count,
            warnings=self.portfolio.cautions(),
        )


def _drawn(scenarios: Scenarios, piece: Scramble) -> list[Floats]:
    return [losses.T for losses in scenarios(piece)]


ROUTE = Route(
    "/simulate",
    "Scenarios of every line, as JSON or streamed CSV",
    SimulateRequest,
    SimulateResponse,
    {"portfolio": INSURER, "numerics": {"scenarios": 16, "seed": 1}},
)
