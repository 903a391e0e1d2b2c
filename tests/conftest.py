import pytest



@pytest.fixture(scope="session")
def recognizer():
    """The default English model."""
    from streamdp import Recognizer

    return Recognizer()
