"""Getting the large model. A tiny network on a mirror of our own stands in for the real one."""

import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from streamdp import ModelError, Recognizer, RequestError
from streamdp.models import build, default, folder, large
from streamdp.system import cache
from tests.acoustic import parakeet_networks as tiny
from tests.support import DATA, ROOT

SCRIPT = """
import json, sys
from streamdp.cli import main
from streamdp.models import large
large.PUBLISHED.sizes.update(json.loads(sys.argv.pop(1)))
main()
"""


class Mirror(ThreadingHTTPServer):
    def __init__(self, source):
        self.source, self.fetched = source, []
        super().__init__(("127.0.0.1", 0), Files)


class Files(BaseHTTPRequestHandler):
    def do_HEAD(self):
        prefix = f"/{large.PUBLISHED.repository}/resolve/{large.PUBLISHED.revision}/"
        if not self.path.startswith(prefix):
            return self.send_error(404)
        content = (self.server.source / self.path.removeprefix(prefix)).read_bytes()
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("ETag", f'"{hashlib.sha256(content).hexdigest()}"')
        self.send_header("X-Repo-Commit", large.PUBLISHED.revision)
        self.end_headers()
        return content

    def do_GET(self):
        if content := self.do_HEAD():
            self.server.fetched.append(self.path.rpartition("/")[2])
            self.wfile.write(content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return tiny.save(tmp_path_factory.mktemp("published"))


@pytest.fixture
def home(tmp_path, monkeypatch, recognizer):
    """An empty cache, but for the default model and the kernels."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache.kernel_folder()))
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / default.location().name).symlink_to(default.location())
    monkeypatch.setenv("STREAMDP_CACHE", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def hub(source, home):
    sizes = json.dumps({file.name: file.stat().st_size for file in source.iterdir()})

    def start(*arguments, **settings):
        own = {"HF_ENDPOINT": f"http://127.0.0.1:{mirror.server_port}", "HF_HOME": str(home / "hf")}
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("HF_")}
        environment = inherited | own | {"PYTHONPATH": str(ROOT), "NO_PROXY": "*"} | settings
        command = [sys.executable, "-c", SCRIPT, sizes, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, env=environment, **pipes)

    with Mirror(source) as mirror:
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        yield SimpleNamespace(start=start, fetched=mirror.fetched)
        mirror.shutdown()


@pytest.fixture
def downloaded(source, home, monkeypatch):
    monkeypatch.setattr(type(large.PUBLISHED), "fetch", lambda self, progress: source)


def ended(process):
    return process.communicate(timeout=900)[0], process.returncode


def test_two_first_uses_at_once_download_once_and_then_need_no_network(hub, home):
    both = [hub.start("model", "download", "large") for _ in range(2)]
    outputs, statuses = zip(*map(ended, both), strict=True)
    assert statuses == (0, 0), outputs
    assert sorted(hub.fetched) == sorted(large.PUBLISHED.sizes)
    [notice] = [line for line in "".join(outputs).splitlines() if "Downloading NVIDIA" in line]
    assert " GB " in notice and "CC BY 4.0" in notice
    shutil.rmtree(home / "hf")
    later = hub.start("decode", "--model", "large", DATA / "forward.flac", HF_HUB_OFFLINE="1")
    assert ended(later)[1] == 0


def test_offline_it_says_what_to_do(hub):
    output, status = ended(hub.start("model", "download", "large", HF_HUB_OFFLINE="1"))
    assert status and "HF_HUB_OFFLINE is set" in output and "Traceback" not in output
    assert not hub.fetched and not large.location().exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_interrupted_conversion_leaves_no_model(downloaded, monkeypatch, fault):
    def fail(file):
        raise fault

    with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, ModelError)):
        patch.setattr(os, "fsync", fail)
        large.large_model()
    assert not cache.downloaded()
    assert large.large_model().name == "large"


def test_a_full_disk_is_found_before_the_download(home, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**8))
    with pytest.raises(ModelError, match=r"the disk is full.*0\.1 GB are free"):
        large.large_model()


def test_a_damaged_copy_is_converted_again_though_its_checksum_was_remembered(
    downloaded, monkeypatch
):
    monkeypatch.setattr(folder, "_REMEMBERED_BYTES", 0)
    file = large.large_model().folder.path / "acoustic.joiner.levels.npy"
    whole, status = file.read_bytes(), file.stat()
    file.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns + 1))
    large.large_model()
    assert file.read_bytes() == whole


def test_a_model_built_on_it_holds_no_weights_and_knows_its_text(downloaded, home):
    (home / "text.txt").write_text("Wir haben zwei Fjorde.\n")
    recipe = build.Recipe(base="large", texts=[home / "text.txt"], language="de")
    build.build_model(home / "mine", recipe, print)
    assert not list((home / "mine").glob("acoustic.*"))
    shutil.rmtree(large.location())
    mine = Recognizer(home / "mine")
    assert "fjorde" in mine._model.lm.words and mine.describe()["languages"] == ["de"]
    assert mine.transcribe(DATA / "forward.flac").finals[0].language == "de"


def test_a_folder_named_large_wins_and_may_hold_a_fine_tune(source, home, streamdp):
    assert streamdp("model", "build", "large", "--acoustic", source, "--name", "own").status == 0
    assert Recognizer("large").name == "own" and not large.location().exists()


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"base": "huge"}, "--base takes only `large`"),
        ({"acoustic": "large"}, "give --base large"),
        ({"base": "large", "language": "ja"}, "does not hear Japanese"),
    ],
)
def test_a_wrong_recipe_is_refused(downloaded, home, recipe, message):
    with pytest.raises((ModelError, RequestError), match=message):
        build.build_model(home / "out", build.Recipe(**recipe), print)
