import pytest

from tests.daemon import Daemon, wait_for
from tests.server.line import SOCKETS
from tests.server.puppet import Puppet


def faultless(*flags, kind=Daemon):
    """A daemon that must never log an error of its own."""
    with kind("--wyoming-port", 0, *flags) as daemon:
        yield daemon
        assert '"level": "error"' not in daemon.log


@pytest.fixture(autouse=True)
def _hang_up():
    """A slow daemon refuses a fifth live stream, so no test may leave one to the next."""
    yield
    for socket in list(SOCKETS):
        socket.close()


@pytest.fixture(scope="session")
def daemon():
    """One with the usual settings."""
    yield from faultless("--model", "default", "--model", "again=default")


@pytest.fixture(scope="session")
def impatient():
    """One with an idle timeout of three seconds, on a clock that the test moves."""
    yield from faultless("--idle-timeout", 3, kind=Puppet)


@pytest.fixture(scope="session")
def small_daemon():
    limits = "--max-streams", 2, "--max-upload", 1
    yield from faultless(*limits, "--no-revise", "--vosk-endpoint", 5, "--language", "de-CH")


@pytest.fixture
def small(small_daemon):
    """One with low limits and unusual defaults, and no open streams."""
    wait_for(lambda: small_daemon.metric("streams") == 0)
    return small_daemon
