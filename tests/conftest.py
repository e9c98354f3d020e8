import pytest
from fastapi.testclient import TestClient
from hypothesis import HealthCheck, settings

from service.app import create_app

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def client():
    """The whole service, with its default settings, called without a socket."""
    with TestClient(create_app()) as client:
        yield client
