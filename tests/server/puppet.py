"""The daemon, with a clock and a start that its test controls, so that no test races a timer.

Its time stands still until the test moves it, and decoding takes only the CPU time that the test
says. The two share a few numbers in a mapped file.
"""

import contextlib
import mmap
import os
import tempfile
import threading
import time
from types import SimpleNamespace

from tests.daemon import Daemon, wait_for

SKIPPED, SECONDS_PER_CHECK, CHECKS, IS_HELD, NEXT_SLICE_SECONDS, HEAVY_SLICES = range(6)
_VARIABLE = "PUPPET_STRINGS"


class Puppet(Daemon):
    """With `held`, it listens but loads no model until `let_load`."""

    module = __name__

    def __init__(self, *flags, held=False):
        self._file = tempfile.NamedTemporaryFile(buffering=0)  # noqa: SIM115
        self._file.write(bytes(48))
        self._strings = _mapped(self._file)
        self._strings[IS_HELD] = held
        super().__init__(*flags, wait=not held, env={_VARIABLE: self._file.name})

    def let_load(self):
        self._strings[IS_HELD] = False
        self.wait_until_ready()

    def skip(self, seconds):
        """Move the clock once the daemon has read what was sent, and have it check its limits."""
        self._await_checks()
        self._strings[SKIPPED] += seconds
        self._await_checks()

    def slow_next_slice(self, cpu_seconds):
        self._strings[NEXT_SLICE_SECONDS] = cpu_seconds

    @property
    def heavy_slices(self):
        """How many the thread of low priority has begun."""
        return self._strings[HEAVY_SLICES]

    @contextlib.contextmanager
    def time_passing(self):
        self._strings[SECONDS_PER_CHECK] = 1
        try:
            yield
        finally:
            self._strings[SECONDS_PER_CHECK] = 0
            self._await_checks()

    def close(self):
        super().close()
        self._file.close()

    def _await_checks(self):
        """Two, since one may be under way."""
        wanted = self._strings[CHECKS] + 2
        wait_for(lambda: self._strings[CHECKS] >= wanted)


def _mapped(file):
    return memoryview(mmap.mmap(file.fileno(), 0)).cast("d")


def _serve(strings):
    from streamdp.cli import main
    from streamdp.server.decoding import session
    from streamdp.server.decoding.catalogue import Catalogue
    from streamdp.server.monitoring import metrics
    from streamdp.server.network import call, connection, conversation, registry, upload, wyoming
    from streamdp.server.processes import worker

    clock = SimpleNamespace(now=time.monotonic(), thread_time=time.thread_time)
    clock.monotonic = lambda: clock.now + strings[SKIPPED]
    for module in metrics, call, connection, conversation, registry, upload, wyoming:
        module.time = clock
    session.time = SimpleNamespace(monotonic=clock.monotonic, cpu=0.0)
    session.time.thread_time = lambda: session.time.cpu
    worker._TICK_SECONDS, worker._FAREWELL_SECONDS = 0.05, 600
    enforce, load = registry.Registry.enforce_time_limits, Catalogue.load
    do_slice = session.Session._slice

    def check(self):
        clock.now += strings[SECONDS_PER_CHECK]
        enforce(self)
        strings[CHECKS] += 1

    def load_when_let(self, progress):
        wait_for(lambda: not strings[IS_HELD])
        load(self, progress)

    def timed_slice(self):
        strings[HEAVY_SLICES] += threading.current_thread().name == "heavy"
        if seconds := strings[NEXT_SLICE_SECONDS]:
            strings[NEXT_SLICE_SECONDS] = 0
            session.time.cpu += seconds
        return do_slice(self)

    session.Session._slice = timed_slice
    registry.Registry.enforce_time_limits, Catalogue.load = check, load_when_let
    main()


if __name__ == "__main__":
    with open(os.environ[_VARIABLE], "r+b") as file:
        _serve(_mapped(file))
