"""A real daemon on a free loopback port, for tests and benchmarks.

with Daemon("--max-streams", "2") as daemon:
    connect(daemon.url + "/v1/stream")
"""

import contextlib
import json
import os
import signal
import ssl
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support import ROOT

LAUNCH_SECONDS = 600
"""Enough to compile the model and every kernel on a busy machine."""


def wait_for(condition, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {condition}")
        time.sleep(0.05)
    return value


class Daemon:
    """Has one worker unless `flags` say otherwise, and never outlives this process.

    With `wait=False` it is returned as soon as it listens, while the model is still loading.
    """

    module = "streamdp"

    def __init__(self, *flags, port=0, wait=True, env=None, prefix=(), trust=None):
        self._folder = tempfile.TemporaryDirectory(prefix="streamdp-")
        self._log, self._ready = (Path(self._folder.name, name) for name in ("log", "ready"))
        self.tls = trust and ssl.create_default_context(cafile=trust)
        own = ["--port", port, "--workers", 1, "--ready-file", self._ready, "--exit-with-stdin"]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-m", self.module, "serve", *map(str, [*own, *flags])],
                stdin=subprocess.PIPE,
                stderr=log,
                cwd=ROOT,
                env=os.environ | (env or {}),
                start_new_session=True,
            )
        try:
            self.url = self.wait_until_ready() if wait else self._await(self._listening)
        except BaseException:
            self.close()
            raise
        self.http = "http" + self.url.removeprefix("ws")
        self.port = int(self.url.rpartition(":")[2])

    def wait_until_ready(self):
        return self._await(lambda: self._ready.exists() and self._ready.read_text().strip())

    @property
    def log(self):
        return self._log.read_text()

    def records(self, message):
        """The log's entries with this `message`."""
        lines = self.log.splitlines(keepends=True)
        entries = [json.loads(line) for line in lines if line[0] == "{" and line[-1] == "\n"]
        return [entry for entry in entries if entry["message"] == message]

    @property
    def wyoming_port(self):
        return int(wait_for(lambda: self.records("loading"))[0]["wyoming"].rpartition(":")[2])

    def get(self, path, headers=None, method="GET", body=None):
        """The status, headers and body of a request."""
        request = urllib.request.Request(self.http + path, body, headers or {}, method=method)
        handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=self.tls)
        try:
            response = urllib.request.build_opener(*handlers).open(request, timeout=60)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.headers, response.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples of `streamdp_<name>` that have these labels."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[2])
            for sample in family.samples
            if sample.name == f"streamdp_{name}" and labels.items() <= sample.labels.items()
        ]
        assert values, f"there is no metric {name} with {labels}"
        return sum(values)

    def terminate(self):
        """Send SIGTERM, without waiting."""
        self.process.terminate()

    def wait(self, seconds=120):
        """The exit status."""
        return self.process.wait(seconds)

    def kill(self):
        """SIGKILL the daemon and its workers together, as if their machine had failed."""
        if self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def close(self):
        self.kill()
        self.process.stdin.close()
        self._folder.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _listening(self):
        return next((entry["address"] for entry in self.records("loading")), None)

    def _await(self, condition):
        def alive_and_true():
            if self.process.poll() is not None:
                raise RuntimeError(f"the daemon ended with status {self.wait()}:\n{self.log}")
            return condition()

        return wait_for(alive_and_true, LAUNCH_SECONDS)
