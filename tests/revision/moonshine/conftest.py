import pytest

from tests.support import second_pass


@pytest.fixture(scope="session")
def reviser(recognizer):
    return second_pass(recognizer).reviser
