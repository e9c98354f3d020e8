"""Every speed benchmark, one after another. Exits with 1 if any target is missed."""

import sys

from benchmarks import (
    calls,
    catastrophe,
    field,
    net,
    occurrence,
    scale,
    study,
    table_load,
    year_events,
)

missed = 0
for benchmark in (
    field,
    calls,
    scale,
    study,
    occurrence,
    table_load,
    year_events,
    catastrophe,
    net,
):
    print(f"\n== {benchmark.__name__}", flush=True)
    missed |= benchmark.main()
sys.exit(missed)
