import pytest

import streamdp


@pytest.fixture(scope="session")
def recognizer():
    """The default English model."""
    return streamdp.Recognizer()
