import subprocess

import pytest
import soundfile

from tests.clients.browser import chromium, static_site
from tests.daemon import Daemon
from tests.speech import RATE, joined
from tests.support import program


@pytest.fixture(scope="module")
def module_page():
    """A blank page that can import the browser client's modules."""
    with static_site() as url, chromium() as browser:
        page = browser.new_page()
        page.goto(f"{url}/blank")
        yield page


@pytest.fixture(scope="package")
def daemon():
    with Daemon() as daemon:
        yield daemon


@pytest.fixture(scope="package")
def two_sentences(tmp_path_factory):
    """A WAV file of the clips `weather` and `meeting`, with a pause before each."""
    path = tmp_path_factory.mktemp("speech") / "talk.wav"
    soundfile.write(path, joined(0.8, "weather", 1.0, "meeting"), RATE)
    return path


@pytest.fixture(scope="package")
def certificate(tmp_path_factory):
    """A PEM file with a self-signed certificate for 127.0.0.1, and its key."""
    path = tmp_path_factory.mktemp("tls") / "both.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "-"]
    made = subprocess.run(
        [program("openssl"), *request.split(), *names], capture_output=True, check=True
    )
    path.write_bytes(made.stdout)
    return path
