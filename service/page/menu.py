"""What the page offers: each calculation, with its examples and its parameters for tables."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from schemas.base import Route
from schemas.routes import catalogue
from service.tables import query_parameters

_EXAMPLES = Path(__file__).parents[2] / "examples"
"""Beside the packages. Where it is absent, each route still has its own example."""
_TABLES = {
    "/aggregate": {
        "coast-book.csv": "line=Region",
        "event-losses.csv": "",
        "year-events.csv": "periods=50",
    },
    "/capital": {"scenarios.csv": "measure=tvar&level=0.99", "plan.csv": "measure=var&level=0.995"},
    "/allocate": {"lines-template.csv": "measure=tvar&level=0.99"},
    "/dominance": {"options.csv": "outcome=wealth"},
    "/dependence/fit": {"loss-ratio-history.csv": ""},
}
_LINE_WIDTH = 64


@cache
def menu() -> str:
    """The calculations, as JSON."""
    return json.dumps(
        [
            {
                "path": route.path,
                "summary": route.summary,
                "examples": list(_examples(route)),
                "parameters": {
                    each["name"]: each["description"].removeprefix("With a table as the body. ")
                    for each in query_parameters(route.path)
                },
            }
            for route in catalogue()
        ]
    )


def _examples(route: Route) -> Iterator[dict[str, str]]:
    """The files named for this route, its own small example, and any table that suits it."""
    papers = sorted(_EXAMPLES.glob(f"*{route.path.replace('/', '-')}.json"))
    yield from (_from_file(file, "") for file in papers)
    yield {"name": "A small example", "text": _laid_out(route.example) + "\n", "query": ""}
    for name, query in _TABLES.get(route.path, {}).items():
        if (file := _EXAMPLES / name).exists():
            yield _from_file(file, query)


def _from_file(file: Path, query: str) -> dict[str, str]:
    return {"name": file.name, "text": file.read_text(encoding="utf-8"), "query": query}


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON to edit by hand: a line for whatever fits one, and for any list of numbers."""
    flat, inner = json.dumps(value), indent + "  "
    if len(indent + flat) <= _LINE_WIDTH or not set("{[") & set(flat[1:]) or isinstance(value, str):
        return flat
    if isinstance(value, dict):
        items = [f"{json.dumps(key)}: {_laid_out(item, inner)}" for key, item in value.items()]
    else:
        items = [_laid_out(item, inner) for item in value]
    return f"{flat[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{flat[-1]}"
