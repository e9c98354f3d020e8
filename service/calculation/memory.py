"""Holding a process to the limit on memory, whatever its request was estimated to need."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from service.refusals import Refused, refuse
from service.settings import Settings, variable

_LEAST_LIMIT = 2**28
"""A process with every library loaded takes 210 MiB, so no lower limit can be enforced."""
_CEILING = 1.5
"""Memory that is reserved and never touched counts toward the cap, so it lies above the limit."""
_LIBRARY_BYTES = 96 * 2**20
"""The libraries' code, which is resident and which the cap does not count: 64 to 83 MiB."""
_BYTES_A_THREAD = 2**27
"""Three times what a thread reserves for its stack and for BLAS."""
_KIND = "out_of_memory"


def enforced_limit(settings: Settings) -> int:
    """The resident bytes past which a calculator is stopped."""
    return max(settings.max_memory_bytes, _LEAST_LIMIT)


def most_threads(settings: Settings) -> int:
    """How many threads leave most of the cap to the arithmetic."""
    return enforced_limit(settings) // _BYTES_A_THREAD


@contextmanager
def capped_memory(settings: Settings) -> Iterator[None]:
    """Have the kernel refuse this process any memory past one and a half times the limit.

    Only Linux counts mapped memory, and so NumPy's arrays, toward `RLIMIT_DATA`.
    """
    if sys.platform != "linux":
        yield
        return
    import resource

    os.environ.setdefault("MIMALLOC_ARENA_RESERVE", "32MiB")  # else Arrow reserves 1 GiB at once
    held = psutil.Process().memory_info()
    room = _CEILING * enforced_limit(settings) - (held.rss - held.shared) - _LIBRARY_BYTES
    before = soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    cap = min(held.data + int(room), sys.maxsize if soft == resource.RLIM_INFINITY else soft)
    resource.setrlimit(resource.RLIMIT_DATA, (cap, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, before)


def out_of_memory() -> Refused:
    """The refusal of work that was found, as it ran, to need too much."""
    message = (
        f"The work ran out of the memory that one request may use ({variable('max_memory_bytes')})."
        " Ask for fewer scenarios, lines or extras."
    )
    return refuse(422, _KIND, message)


def is_out_of_memory(outcome: object) -> bool:
    """Whether this is that refusal."""
    return isinstance(outcome, Refused) and outcome.refusal.detail[0].type == _KIND
