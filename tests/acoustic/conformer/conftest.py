import numpy as np
import pytest
import soundfile

from streamdp.acoustic import conformer
from streamdp.models.conformer import convert
from tests.support import CLIPS, DATA


@pytest.fixture(scope="session")
def arrays():
    return convert(None, None).arrays


@pytest.fixture(scope="session")
def model(arrays):
    return conformer.load(arrays, DATA)


@pytest.fixture(scope="session")
def speech():
    """Long enough for every ring to wrap around."""
    clips = [soundfile.read(DATA / f"{name}.flac", dtype="float32")[0] for name in CLIPS]
    return np.resize(np.concatenate(clips), 12 * 16000 + 1234)
