"""Run beside forward.flac by an installed wheel: the daemon, its page and the client all work."""

import subprocess
import sys
import time
import urllib.request
from pathlib import Path

from streamdp_client import Client

program, ready = Path(sys.executable).with_name("streamdp"), Path("ready")
flags = ["--port", "0", "--workers", "1", "--ready-file", ready, "--exit-with-stdin"]
with subprocess.Popen([program, "serve", *flags], stdin=subprocess.PIPE) as daemon:
    deadline = time.monotonic() + 600
    while not (ready.exists() and (url := ready.read_text().strip())):
        assert daemon.poll() is None and time.monotonic() < deadline, "the daemon did not start"
        time.sleep(0.2)
    assert Client(url).transcribe("forward.flac").text == "go forward ten meters"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"<script" in direct.open("http" + url.removeprefix("ws")).read()
assert daemon.returncode == 0
decoded = subprocess.check_output([program, "decode", "forward.flac"], text=True)
assert decoded == "go forward ten meters\n"
print("The installed wheel works.")
