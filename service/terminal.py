"""A calculation run from the command line, with no server."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from schemas.base import Route
from service.calculation.job import Format, Job, workers_for
from service.calculation.memory import most_threads
from service.calculation.threads import ThreadWorkers
from service.calculation.uploads import Upload
from service.refusals import Refused
from service.settings import Settings, usable_cores

_BAR_SECONDS = 0.25
"""Work estimated to be shorter than this gets no progress bar."""


def calculate(route: Route, upload: Upload, output: str | None, settings: Settings) -> None:
    """Print the answer: as tables on a terminal and as JSON in a pipe, unless told which."""
    output = output or ("table" if sys.stdout.isatty() else "json")
    form = Format.JSON if output == "table" else Format[output.upper()]
    job = Job.read(route, upload, (form,), settings)
    workers = workers_for(min(settings.threads or usable_cores(), most_threads(settings)), settings)
    if output == "table":
        _print_tables(job, workers)
        return
    with _progress_bar(job, workers):
        reply = job.reply(workers)
        sys.stdout.buffer.writelines(reply.stream or ())
    sys.stdout.buffer.writelines([*reply.contents.values(), b"\n" * (form is Format.JSON)])
    sys.stdout.flush()
    if form is Format.CSV:  # a table has no place for these
        audit = reply.audit
        if audit.seed is not None:
            _say(f"Ballast {audit.version}, seed {audit.seed}, {audit.scenario_count} scenarios")
        if audit.reading:
            from service.reports.reading import reading_sentence

            _say(reading_sentence(audit.reading))
        for warning in audit.warnings:
            _say(f"Warning: {warning}")


def print_refusal(refused: Refused) -> None:
    """Print each problem on a line, after the field or option at fault."""
    for problem in refused.refusal.detail:
        source, *steps = map(str, problem.loc)
        place = (
            f"--{steps[0].replace('_', '-')}" if source == "query" and steps else ".".join(steps)
        )
        _say(f"{place}: {problem.msg}" if place else problem.msg)


def _print_tables(job: Job, workers: ThreadWorkers) -> None:
    from rich.console import Console

    from service.reports import print_tables

    with _progress_bar(job, workers):
        response = job.answer(workers)
    print_tables(job.route.path, response, Console())


@contextmanager
def _progress_bar(job: Job, workers: ThreadWorkers) -> Iterator[None]:
    rows_on_screen = job.streams and sys.stdout.isatty()
    if not sys.stderr.isatty() or rows_on_screen or job.workload.seconds < _BAR_SECONDS:
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(job.route.path[1:], total=1)
        job.follow(workers, lambda share: bar.update(task, completed=share))
        yield


def _say(text: str) -> None:
    """Print to standard error. Control characters in a user's text must not drive the terminal."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)
