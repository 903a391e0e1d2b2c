import pytest

from tests.daemon import Daemon, wait_for


def faultless(*flags):
    """A daemon that must never log an error of its own."""
    with Daemon("--wyoming-port", 0, *flags) as daemon:
        yield daemon
        assert '"level": "error"' not in daemon.log


@pytest.fixture(scope="session")
def daemon():
    """One with the usual settings."""
    yield from faultless("--model", "default", "--model", "again=default")


@pytest.fixture(scope="session")
def impatient():
    yield from faultless("--idle-timeout", 1.5)


@pytest.fixture(scope="session")
def small_daemon():
    limits = "--max-streams", 2, "--max-upload", 1
    yield from faultless(*limits, "--no-revise", "--vosk-endpoint", 5, "--language", "de-CH")


@pytest.fixture
def small(small_daemon):
    """One with low limits and unusual defaults, and no open streams."""
    wait_for(lambda: small_daemon.metric("streams") == 0)
    return small_daemon
