import pytest

from tests.service.harness import thread_server


@pytest.fixture(scope="session")
def toys():
    with thread_server(threads=2, max_body_bytes="8MiB", max_lines=50) as client:
        yield client
