"""installed.py VENV COMMAND: the daemon, its page, the client and `decode` all work.

COMMAND ends in `streamdp serve`, and may begin by making the virtual environment VENV.
"""

import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

CLIP, SAID = "tests/data/forward.flac", "go forward ten meters"
CLIENT = (
    "import sys, streamdp_client as c; print(c.Client(sys.argv[1]).transcribe(sys.argv[2]).text)"
)


def check(programs: Path, command: str, ready: Path) -> None:
    command += f" --port 0 --workers 1 --ready-file {ready} --exit-with-stdin"
    with subprocess.Popen(["bash", "-c", command], stdin=subprocess.PIPE) as daemon:
        deadline = time.monotonic() + 900
        while not (ready.exists() and (url := ready.read_text().strip())):
            assert daemon.poll() is None and time.monotonic() < deadline, "no daemon started"
            time.sleep(0.2)
        # Isolated, so that nothing is imported from the checkout.
        assert output(programs / "python", "-I", "-c", CLIENT, url, CLIP) == SAID
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"<script" in direct.open("http" + url.removeprefix("ws")).read()
    assert daemon.returncode == 0
    assert output(programs / "streamdp", "decode", CLIP) == SAID


def output(*command: str | os.PathLike[str]) -> str:
    return subprocess.check_output(command, text=True).strip()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(sys.argv[1], "bin"), sys.argv[2], Path(scratch, "ready"))
    print(f"The installation in {sys.argv[1]} works.")
