"""`/docs` and `/openapi.json`. Swagger UI's files come from a package, so they work offline."""

import json
from collections.abc import Sequence
from functools import cache

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.responses import Response
from starlette.staticfiles import StaticFiles

from schemas.base import Route
from service.web.openapi import describe

_OPTIONS = {
    "tryItOutEnabled": True,
    "displayRequestDuration": True,
    "defaultModelsExpandDepth": 0,
    "showCommonExtensions": False,
    "validatorUrl": None,
}
_STYLE = b"""<style>
/* Query parameters go with a table, so they appear once a table is chosen as the body. */
.opblock-section:has(.body-param-content-type [value="application/json"]:checked)
  .parameters-container { display: none }
</style>"""


def add_docs(app: FastAPI, routes: Sequence[Route]) -> None:
    """Serve the description of these calculations. It is built when first asked for."""

    @cache
    def document() -> str:
        return json.dumps(describe(routes))

    page = get_swagger_ui_html(
        openapi_url="openapi.json",
        title="Ballast API",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="data:,",
        swagger_ui_parameters=_OPTIONS,
    ).body
    page = bytes(page).replace(b"</head>", _STYLE + b"</head>")
    app.add_route("/openapi.json", lambda _: Response(document(), media_type="application/json"))
    app.add_route("/docs", lambda _: Response(page, media_type="text/html"))
    app.mount("/docs", StaticFiles(packages=[("fastapi_swagger", "resources")]))
