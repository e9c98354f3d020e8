import pytest

from tests.service.harness import thread_server


@pytest.fixture(scope="session")
def toys():
    with thread_server(threads=2, max_body_bytes="8MiB", max_lines=50) as client:
        yield client


@pytest.fixture
def held(tmp_path):
    """A simulation that runs until its gate opens, and the files that steer and show it."""
    gate, pulse = tmp_path / "gate", tmp_path / "pulse"
    yield {"gate": str(gate), "pulse": str(pulse)}, gate, pulse
    gate.touch()
