import pytest

from streamdp import Recognizer

pytest_plugins = ["tests.command"]


@pytest.fixture(scope="session")
def recognizer():
    """The default English model."""
    return Recognizer()
