"""Setting up a process that calculates."""

import os

from threadpoolctl import threadpool_limits


def single_threaded_blas() -> None:
    """Keep BLAS to one thread, whether it is loaded yet or not.

    Our own threads already fill the cores, and a sum split among BLAS threads would round
    differently from one machine size to the next.
    """
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    threadpool_limits(1)
