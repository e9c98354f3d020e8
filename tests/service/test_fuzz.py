"""No request gets a 500, and every response fits the spec."""

import copy

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from schemas.routes import catalogue
from tests.service.harness import PATIENCE, thread_server

ODD = [0, -1, 1, 0.5, 3, 1e-300, 1e-12, 1 - 1e-16, 1e12, 1e60, 10**30, "", None, True, [], [0], {}]
LENIENT = settings(suppress_health_check=list(HealthCheck))
EACH_ROUTE = pytest.mark.parametrize("route", catalogue(), ids=lambda route: route.path)


@pytest.fixture(scope="module")
def spec():
    with thread_server(catalogue(), max_work_seconds=5, time_limit_seconds=10) as client:
        client.use_real_time()  # it cuts a costly request short, and that 504 is a sound answer too
        yield schemathesis.openapi.from_url(f"{client.base_url}/openapi.json", timeout=PATIENCE)


def _is_no_fault_of_ours(_, response, case):
    assert response.status_code not in (500, 503)


def _check(case):
    conformance = [status_code_conformance, content_type_conformance, response_schema_conformance]
    case.call_and_validate(checks=[_is_no_fault_of_ours, *conformance], timeout=PATIENCE)


@EACH_ROUTE
@pytest.mark.parametrize("mode", list(schemathesis.GenerationMode), ids=lambda mode: mode.value)
def test_requests_generated_from_the_spec(spec, route, mode):
    @settings(LENIENT, max_examples=15)
    @given(spec[route.path]["POST"].as_strategy(generation_mode=mode))
    def check(case):
        _check(case)

    check()


def _places(node):
    """Each container in a request, with each of its keys."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in list(keys)[: None if isinstance(node, dict) else 2]:
        yield node, key
        yield from _places(node[key])


@EACH_ROUTE
def test_examples_with_one_odd_value(spec, route):
    """Generated requests seldom get past the checks between fields. These reach the engine."""

    @settings(LENIENT, max_examples=25)
    @given(st.integers(0, len(list(_places(route.example))) - 1), st.sampled_from(ODD))
    def check(position, value):
        body = copy.deepcopy(route.example)
        container, key = list(_places(body))[position]
        container[key] = value
        _check(spec[route.path]["POST"].Case(body=body, media_type="application/json"))

    check()
