"""The limits on a request's size, each checked as early as it can be known."""

from typing import Any

from schemas.base import Request, Workload
from schemas.numerics import Numerics
from service.refusals import Location, Refused, past_limit, refuse, too_many
from service.settings import Settings

_COUNTED = {
    "lines": "max_lines",
    "candidates": "max_lines",
    "options": "max_options",
    "programs": "max_options",
}
_NESTING = frozenset((dict, list))
_SMALLER = "Ask for fewer scenarios, lines or extras."


def check_shape(node: Any, settings: Settings, at: Location = ()) -> None:
    """Refuse deep nesting and long lists before the schema spends time on them."""
    if len(at) >= settings.max_nesting:
        raise too_deep(settings)
    if type(node) is dict:
        steps = node.items()
    else:
        are_numbers = not node or type(node[0]) in (float, int)
        if at[-1] in _COUNTED:
            is_named_by_user = are_numbers and at[:-1] not in ((), ("portfolio",))  # in a history
            if not is_named_by_user:
                _check_count(len(node), str(at[-1]), settings, *at)
        if are_numbers:
            return  # the schema refuses anything else among them without looking inside
        steps = enumerate(node)  # type: ignore[assignment]
    for step, child in steps:
        if type(child) in _NESTING:
            check_shape(child, settings, (*at, step))


def check_opening(opening: dict[str, Any], settings: Settings) -> None:
    """`check_shape` for the start of a request, whose lists may go on."""
    try:
        check_shape(opening, settings)
    except Refused as refused:
        (problem,) = refused.refusal.detail
        if problem.type in _COUNTED.values():
            message = f"At least {problem.msg}"
            raise refuse(refused.status, problem.type, message, *problem.loc) from None


def check_workload(workload: Workload, settings: Settings) -> None:
    """Refuse a request that would take more than one request may."""
    _check_count(workload.lines, "lines", settings)
    _check_count(workload.options, "options", settings)
    if workload.scenarios > settings.max_scenarios:
        finding = (
            f"{workload.scenarios:,} scenarios are past the limit of {settings.max_scenarios:,}"
        )
        raise past_limit(422, "max_scenarios", finding, "Ask for fewer.")
    if not workload.seconds <= settings.max_work_seconds:
        finding = (
            f"The work would take about {workload.seconds:,.0f} s on one core, "
            f"past the limit of {settings.max_work_seconds:,g} s"
        )
        raise past_limit(422, "max_work_seconds", finding, _SMALLER)
    if not workload.memory <= settings.max_memory_bytes:
        finding = (
            f"The work would need about {workload.memory / 2**20:,.0f} MiB of memory, "
            f"past the limit of {settings.max_memory_bytes / 2**20:,.0f} MiB"
        )
        raise past_limit(422, "max_memory_bytes", finding, _SMALLER)


def check_simulated(request: Request, settings: Settings) -> Workload:
    """The workload if the request is simulated, which its estimate may not have foreseen."""
    if isinstance(numerics := getattr(request, "numerics", None), Numerics):
        simulating = numerics.model_copy(update={"method": "simulation"})
        request = request.model_copy(update={"numerics": simulating})
    try:
        check_workload(workload := request.workload(), settings)
    except Refused as refused:
        (problem,) = refused.refusal.detail
        message = f"This request turns out to need simulation. {problem.msg}"
        raise refuse(refused.status, problem.type, message, *problem.loc) from None
    return workload


def check_body_size(size: int, settings: Settings) -> None:
    """Refuse a body of which this many bytes have come or been promised."""
    for setting in ("max_body_bytes", "max_memory_bytes"):
        if size > (limit := getattr(settings, setting)):
            finding = f"The body is past the limit of {limit:,} bytes"
            raise past_limit(413, setting, finding, "Send fewer rows, or fewer digits.")


def too_deep(settings: Settings) -> Refused:
    """The refusal of brackets within too many brackets."""
    finding = f"The JSON is nested past the limit of {settings.max_nesting} levels"
    return past_limit(422, "max_nesting", finding, "Flatten the model.")


def _check_count(count: int, things: str, settings: Settings, *at: str | int) -> None:
    setting = _COUNTED[things]
    if count > (limit := getattr(settings, setting)):
        raise too_many(count, things, setting, limit, *at)
