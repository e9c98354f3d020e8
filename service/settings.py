"""What an operator can set, each through an environment variable `BALLAST_<NAME>`."""

import math
import os
import re
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, NonNegativeInt, PositiveInt
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

_PREFIX = "BALLAST_"
DASK_CONNECT_SECONDS = 2.0
"""Short, since a request holds its place in a lane while it waits for a scheduler that is down."""


def _split(sent: Any) -> Any:
    if not isinstance(sent, str):
        return sent
    items = [item.strip(" \"'") for item in sent.strip().strip("[]").split(",")]
    if not any(items):
        raise ValueError("list at least one item, or leave the variable unset")
    return [item for item in items if item]


def _scheduler(address: str) -> str:
    if not re.fullmatch(r"((tcp|tls)://)?[^/]+:\d+", address):
        raise ValueError("give an address such as tcp://scheduler:8786")
    if find_spec("distributed") is None:
        raise ValueError("install Ballast with its extra `cluster`, or leave the variable unset")
    return address


_Commas = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]
_Bytes = Annotated[ByteSize, Field(gt=0)]
_Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Settings(BaseSettings):
    """docs/operations.md explains each of these."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    max_body_bytes: _Bytes = ByteSize(2**29)
    max_unpacked_bytes: _Bytes = ByteSize(2**30)
    max_nesting: Annotated[int, Field(ge=8, le=128)] = 64
    max_lines: PositiveInt = 200_000
    max_options: PositiveInt = 1_000
    max_scenarios: PositiveInt = 200_000_000
    max_work_seconds: _Seconds = 3_600
    max_memory_bytes: _Bytes = ByteSize(2**33)
    time_limit_seconds: _Seconds = 900

    workers: PositiveInt = 1
    threads: PositiveInt | None = None
    quick_requests: PositiveInt = 4
    medium_requests: PositiveInt = 2
    long_requests: PositiveInt = 1
    max_queue: NonNegativeInt = 64
    max_buffered_bytes: _Bytes = ByteSize(2**31)
    max_kept_bytes: Annotated[ByteSize, Field(ge=0)] = ByteSize(2**29)
    dask_scheduler: Annotated[str, AfterValidator(_scheduler)] | None = None
    dask_connect_seconds: _Seconds = DASK_CONNECT_SECONDS

    api_keys: _Commas = Field((), repr=False)
    cors_origins: _Commas = ()
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @property
    def threads_per_worker(self) -> int:
        """How many threads one server process may keep busy."""
        return self.threads or max(1, usable_cores() // self.workers)


def variable(setting: str) -> str:
    """The environment variable behind a setting."""
    return _PREFIX + setting.upper()


def usable_cores() -> int:
    """The cores this process may use, within its affinity and its container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with suppress(OSError, ValueError):  # no control group, or a quota of "max"
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        return min(cores or 1, math.ceil(quota / period))
    return cores or 1
