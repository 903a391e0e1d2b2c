import hypothesis
import pytest

from streamdp import Recognizer

pytest_plugins = ["tests.command"]

# The same examples on every run, and no verdict that depends on the machine's speed.
hypothesis.settings.register_profile(
    "steady",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("steady")


@pytest.fixture(scope="session")
def recognizer():
    """The default English model."""
    return Recognizer()
