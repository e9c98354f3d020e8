"""The page at `/`: plain files that the browser runs as they stand."""

from pathlib import Path

from fastapi import APIRouter
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from service.page.menu import menu

_FOLDER = Path(__file__).with_name("static")
_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_ASSETS = {file.name: file for file in _FOLDER.iterdir() if file.suffix in _TYPES}
_REVALIDATE = {"Cache-Control": "no-cache"}


def _page(_: Request) -> Response:
    from service.reports.stylesheet import STYLESHEET_HASH

    # The report's frame inherits this policy, so it names the report's stylesheet too.
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self' {STYLESHEET_HASH}; "
        "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    )
    headers = {"Content-Security-Policy": policy, **_REVALIDATE}
    return Response((_FOLDER / "index.html").read_bytes(), 200, headers, "text/html")


def _menu(_: Request) -> Response:
    return Response(menu(), 200, _REVALIDATE, "application/json")


def _asset(request: Request) -> Response:
    if (file := _ASSETS.get(request.path_params["name"])) is None:
        raise HTTPException(404)
    return Response(file.read_bytes(), 200, _REVALIDATE, _TYPES[file.suffix])


router = APIRouter()
router.add_route("/", _page)
router.add_route("/page/menu.json", _menu)
router.add_route("/page/{name}", _asset)
