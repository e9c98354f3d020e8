"""Calculations made for testing the service: their cost and their faults are as asked."""

import fcntl
import math
import os
import resource
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from engine.errors import ModelError
from engine.sobol import scrambles
from engine.workers import checkpoint
from schemas.arrays import Numbers
from schemas.base import Input, Name, Number, Probability, Request, Response, Route, Workload

POLL_SECONDS = 0.02
MIB = 2**20
_KEPT = []


class Gamma(Input):
    family: Literal["gamma"]
    shape: Number


class Pareto(Input):
    family: Literal["pareto"]
    pareto: Number | list[list[Number]] = 1


class Line(Input):
    name: Name
    loss: Annotated[Gamma | Pareto, Field(discriminator="family")] | None = None


class Answer(Response):
    total: float
    process: int
    names: list[str] = []


class Sum(Request):
    """Adds up values."""

    values: Numbers
    lines: list[Line] = []
    level: Probability = 0.5
    fault: Literal["model", "bug", "nan", "overflow", "hidden_overflow", "abort", "exit"] | None = (
        None
    )

    def workload(self):
        return Workload(lines=len(self.lines))

    def answer(self, workers):
        total = float(self.values.sum())
        match self.fault:
            case "model":
                raise ModelError("No answer.", "values", 0)
            case "bug":
                raise KeyError(self.lines[0].name)
            case "nan":
                total = math.nan
            case "overflow":
                total = math.exp(1e6)
            case "hidden_overflow":
                with warnings.catch_warnings(action="ignore"):
                    total = float(1 / np.exp(np.float64(1e6)))
            case "exit":
                os._exit(1)
            case "abort":
                resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
                os.abort()
        return Answer(total=total, process=os.getpid(), names=[line.name for line in self.lines])


class Numerics(Input):
    scenarios: int = 320
    seed: int = 7


def _task(gate, roll, scramble, is_deaf=False, spins=False):
    """Waits until the file `gate` exists. Meanwhile it holds a lock on `roll`, which it signs."""
    if gate:
        with Path(roll).open("a") as file:
            fcntl.flock(file, fcntl.LOCK_SH)
            file.write(f"{os.getpid()}\n")
            file.flush()
            while not Path(gate).exists():
                time.sleep(0 if spins else POLL_SECONDS)
                if not is_deaf:
                    checkpoint()
    return sum(np.log(points).sum() for points in scramble.chunks(2))


class Simulate(Request):
    """Adds up the logarithms of Sobol points. A `gate` holds up the last of its batches."""

    numerics: Numerics = Numerics()
    seconds: float = 0
    memory: float = 0
    batches: int = 1
    gate: str = ""
    roll: str = ""
    is_deaf: bool = False
    """Whether it never comes to a checkpoint while it is held up."""
    spins: bool = False
    """Whether it keeps a core busy meanwhile."""
    takes: int = 0
    """MiB that it fills, one at a time, whatever `memory` says."""
    pads: int = 0
    """MiB of names in its answer."""
    keeps: int = 0
    """MiB that it leaves in its process."""

    def workload(self):
        return Workload(scenarios=self.numerics.scenarios, seconds=self.seconds, memory=self.memory)

    def answer(self, workers):
        count, seed = self.numerics.scenarios, self.numerics.seed
        _KEPT.extend(np.ones(MIB, "u1") for _ in range(self.keeps))
        _taken = [np.ones(MIB, "u1") for _ in range(self.takes)]
        task = partial(_task, is_deaf=self.is_deaf, spins=self.spins)
        works = [partial(task, gate, self.roll) for gate in [""] * (self.batches - 1) + [self.gate]]
        total = sum(sum(workers.map(work, scrambles(count, seed))) for work in works)
        names = ["x" * MIB] * self.pads
        return Answer(
            total=total, process=os.getpid(), names=names, seed=seed, scenario_count=count
        )

    def table(self, workers):
        def chunks():
            for scramble in scrambles(self.numerics.scenarios, self.numerics.seed):
                yield from (points.T for points in scramble.chunks(2))
                _task(self.gate, self.roll, scramble)

        return ["a", "b"], chunks()


ROUTES = [
    Route("/sum", "Add up", Sum, Answer, {"values": [1, 2]}),
    Route("/simulate", "Simulate", Simulate, Answer, {}),
]
