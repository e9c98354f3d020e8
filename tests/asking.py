"""Short ways to write a request and get its answer, without a socket."""

import json
from pathlib import Path

from engine.workers import Workers
from schemas.routes import catalogue

EXAMPLES = Path(__file__).parent.parent / "examples"
ROUTES = {route.path: route for route in catalogue()}

RUIN = {"measure": "ruin", "threshold": 0.01}
TVAR = {"measure": "tvar", "level": 0.99}
EPD = {"measure": "epd", "threshold": 0.002}
STD_DEV = {"measure": "std_dev", "threshold": 2.33}
WANG = {"measure": "distortion", "family": "wang", "parameter": 0.5}


def ask(path, **body):
    return ROUTES[path].request.model_validate(body).answer(Workers())


def example(name):
    return json.loads((EXAMPLES / f"{name}.json").read_text())


def book(*lines, **ties):
    """A portfolio whose lines are named a, b, c, ... unless they have names."""
    return {"lines": [{"name": chr(97 + i), **line} for i, line in enumerate(lines)], **ties}


def claims(mean, severity, contagion=0.0, **terms):
    return {"frequency": {"mean": mean, "contagion": contagion}, "severity": severity, **terms}


def gamma(shape, scale):
    return {"family": "gamma", "shape": shape, "scale": scale}


def lognormal(mean, cv):
    return {"family": "lognormal", "mean": mean, "cv": cv}


def normal(mean, std_dev):
    return {"family": "normal", "mean": mean, "std_dev": std_dev}


def discrete(values, weights=None):
    return {"family": "discrete", "values": values, "weights": weights}


def capital(portfolio, criterion, **numerics):
    return ask("/capital", portfolio=portfolio, criteria=[criterion], numerics=numerics).results[0]


def allocated(portfolio, criterion, allocation, **rest):
    answer = ask(
        "/allocate", portfolio=portfolio, criterion=criterion, allocation=allocation, **rest
    )
    return [line.allocated for line in answer.lines]
