import pytest

from tests.daemon import Daemon


@pytest.fixture(scope="session")
def daemon():
    """One with the usual settings, which must never log an error of its own."""
    with Daemon("--model", "default", "--model", "again=default") as daemon:
        yield daemon
        assert '"level": "error"' not in daemon.log
