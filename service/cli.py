"""The `ballast` command."""

import argparse


def main() -> None:
    import uvicorn

    parser = argparse.ArgumentParser(prog="ballast")
    serve = parser.add_subparsers(required=True).add_parser("serve")
    serve.add_argument("--host", default="127.0.0.1")
    serve.add_argument("--port", type=int, default=8000)
    options = parser.parse_args()
    uvicorn.run("service.app:create_app", factory=True, host=options.host, port=options.port)
