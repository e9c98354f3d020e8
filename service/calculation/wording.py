"""Pydantic's errors, put as a place in the body and a remedy."""

import json
import re
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from engine.errors import ModelError
from schemas.names import COUNTS, MEASURES
from service.refusals import Location, Problem, Refused, clip

_MOST_PROBLEMS = 5
_MOST_READ = 40
_MOST_TAGS = 2
"""How many unions lie directly within one another, at most."""
_LIKENESS = 0.7
"""A misspelling is this like its word. A lesser match is another word, and a hint would mislead."""

_OBJECT = "an object, in braces"
_LIST = "a list, in square brackets"
_WHOLE = "a whole number"
_WANTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": _OBJECT,
    "finite_number": "a finite number",
    "float_parsing": "a number",
    "float_type": "a number",
    "frozen_set_type": _LIST,
    "greater_than": "a number above {gt}",
    "greater_than_equal": "{ge} or more",
    "int_from_float": _WHOLE,
    "int_parsing": _WHOLE,
    "int_type": _WHOLE,
    "less_than": "a number below {lt}",
    "less_than_equal": "{le} or less",
    "list_type": _LIST,
    "model_attributes_type": _OBJECT,
    "model_type": _OBJECT,
    "set_type": _LIST,
    "string_too_long": "text of at most {max_length} characters",
    "string_too_short": "text of {min_length} or more characters",
    "string_type": "text, in double quotes",
    "too_long": "at most {max_length}",
    "too_short": "at least {min_length}",
    "tuple_type": _LIST,
}


def refuse_invalid(error: ValidationError, sent: Any) -> Refused:
    """The refusal of a body that does not fit its schema."""
    problems = [_problem(each, sent) for each in error.errors(include_url=False)[:_MOST_READ]]
    telling: dict[Location, Problem] = {}
    for problem in problems:
        if not _is_other_branch(problem, problems):
            telling.setdefault(tuple(problem.loc), problem)
    return Refused(422, list(telling.values())[:_MOST_PROBLEMS])


def _is_other_branch(problem: Problem, problems: list[Problem]) -> bool:
    """Where a field may be a number or a matrix, a fault in the matrix is not "send a number"."""
    return problem.type.endswith("_type") and any(
        other.loc[: len(problem.loc)] == problem.loc
        and (other.loc != problem.loc or not other.type.endswith("_type"))
        for other in problems
    )


def _problem(error: ErrorDetails, sent: Any) -> Problem:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    at = _place(error, sent)
    cause = context.get("error")
    if isinstance(cause, ModelError):
        at = (*at, *cause.location)
    if cause is not None:
        message = str(cause)
    elif kind == "missing":
        message = f"'{at[-1]}' is missing. Add it; /docs says what it holds."
    elif kind in ("union_tag_invalid", "union_tag_not_found"):
        at, message = _about_tag(context, at)
    elif kind in ("literal_error", "enum"):
        message = _unknown_choice(value, context["expected"])
    elif kind in _WANTED:
        wanted = _WANTED[kind].format_map({key: _shown(v) for key, v in context.items()})
        message = f"This is {_shown(value)}. Send {wanted}.{_hint(kind, value, context)}"
    else:
        message = error["msg"]
    return Problem.at(("body", *at), message, kind)


def _about_tag(context: dict[str, Any], at: Location) -> tuple[Location, str]:
    """The place and message when the field that picks a family is wrong or absent."""
    named = re.fullmatch(r"'(\w+)'", context["discriminator"])
    if "tag" in context:
        message = _unknown_choice(context["tag"], context["expected_tags"])
    else:
        message = (
            f"'{named[1] if named else 'family'}' is missing. Add it; /docs lists the choices."
        )
    return ((*at, named[1]) if named else at), message


def _unknown_choice(value: Any, expected: str) -> str:
    choices = re.findall(r"'([^']*)'", expected)
    if len(choices) < 2 or not isinstance(value, str):
        return f"This is {_shown(value)}. Send {expected}."
    listed = ", ".join(choices)
    if "ruin" in choices and value in MEASURES.values():
        return f"The measure '{value}' is not offered here. Send one of: {listed}."
    meanings = {typed: name for typed, name in (MEASURES | COUNTS).items() if name in choices}
    meanings |= {choice: choice for choice in choices}
    for near in get_close_matches(value[:60].lower(), meanings, n=1, cutoff=_LIKENESS):
        return f"{_shown(value)} is unknown. The nearest is '{meanings[near]}'; all are: {listed}."
    return f"{_shown(value)} is unknown. Send one of: {listed}."


def _hint(kind: str, value: Any, context: dict[str, Any]) -> str:
    if kind == "int_type" and isinstance(value, float) and value.is_integer():
        return " Write it with no decimal point or exponent."
    if kind in ("float_type", "int_type") and isinstance(value, str):
        return " Leave out quotes, separators and units, and write 5% as 0.05."
    if (
        context.get("le", context.get("lt")) == 1
        and type(value) in (int, float)
        and 1 < value < 100
    ):
        return f" Rates are fractions: {value:g}% is {value / 100:g}."
    return ""


def _shown(value: Any) -> str:
    """A few words for a value of any size."""
    if isinstance(value, dict):
        return "an object" if value else "an empty object"
    if isinstance(value, float):
        return json.dumps(value).removesuffix(".0")
    if isinstance(value, str):
        return json.dumps(clip(value, 40), ensure_ascii=False)
    if value is None or isinstance(value, int):
        return clip(json.dumps(value), 40)
    return f"a list of {len(value):,}" if hasattr(value, "__len__") else "of another kind"


def _place(error: ErrorDetails, sent: Any) -> Location:
    """The error's location less the names of union members, which are no part of the body."""
    steps, refused = error["loc"], error["input"]
    parent, last = steps[:-1], steps[-1:]
    searches: list[tuple[Location, Callable[[Any], bool], Location]] = []
    if error["type"] == "missing":
        searches.append((parent, lambda node: node is refused, last))
    else:
        searches.append((steps, lambda node: node is refused, ()))
    # A validator of ours names a field that is or should be there, or has passed on a copy.
    if (refused is None and steps) or error["type"] == "missing":
        searches.append((parent, lambda node: _holds(node, steps[-1]), last))
        searches.append((parent, lambda node: isinstance(node, dict), last))
    for path, is_end, rest in searches:
        if (way := _way(sent, path, is_end)) is not None:
            return (*way, *rest)
    return steps if (way := _way(sent, steps, lambda _: True)) is None else way


def _way(node: Any, steps: Location, is_end: Callable[[Any], bool]) -> Location | None:
    """Those of the steps that lead as far as they can from the node, to one that is an end."""
    for position, step in enumerate(steps[: _MOST_TAGS + 1]):
        if _holds(node, step):
            rest = _way(node[step], steps[position + 1 :], is_end)
            if rest is not None:
                return (step, *rest)
        if isinstance(step, int):
            break  # an index is never the name of a union member
    return () if len(steps) <= _MOST_TAGS and is_end(node) else None


def _holds(node: Any, step: str | int) -> bool:
    if isinstance(node, dict):
        return step in node
    return isinstance(node, list) and isinstance(step, int) and 0 <= step < len(node)
