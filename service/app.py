"""The web application."""

import json
from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, Response
from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool

from engine.errors import ModelError
from engine.workers import Workers
from schemas.base import Route
from schemas.routes import catalogue


def _refuse(detail: list[dict[str, Any]]) -> Response:
    return JSONResponse({"detail": detail}, 422)


def _answer(route: Route, body: bytes, content_type: str, query: list[tuple[str, str]]) -> Response:
    warnings: list[str] = []
    try:
        if body.lstrip()[:1] == b"{":
            sent = json.loads(body)
        else:
            from service.tables import request_from_table

            sent, warnings = request_from_table(route.path, body, content_type, query, 2**30)
    except ModelError as error:
        return _refuse([{"loc": error.location, "msg": str(error), "type": "value_error"}])
    try:
        response = route.request.model_validate(sent).answer(Workers())
    except ValidationError as error:
        return _refuse(
            [
                {"loc": ["body", *e["loc"]], "msg": e["msg"], "type": e["type"]}
                for e in error.errors()
            ]
        )
    except ModelError as error:
        return _refuse(
            [{"loc": ["body", *error.location], "msg": str(error), "type": "value_error"}]
        )
    response = response.model_copy(
        update={"version": "0.1.0", "warnings": [*warnings, *response.warnings]}
    )
    return Response(response.model_dump_json(), media_type="application/json")


def create_app(routes: Sequence[Route] | None = None) -> FastAPI:
    app = FastAPI(title="Ballast")

    def add(route: Route) -> None:
        async def calculate(request: Request) -> Response:
            content_type = request.headers.get("content-type", "")
            query = request.query_params.multi_items()
            return await run_in_threadpool(
                _answer, route, await request.body(), content_type, query
            )

        app.post(route.path)(calculate)

    for route in catalogue() if routes is None else routes:
        add(route)
    app.get("/health")(lambda: {"status": "ok"})
    return app
