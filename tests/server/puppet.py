"""The daemon, with a clock and a start that its test controls, so that no test races a timer.

Its time stands still until the test moves it. The two share a few numbers in a mapped file.
"""

import contextlib
import mmap
import os
import tempfile
import time
from types import SimpleNamespace

from tests.daemon import Daemon, wait_for

SKIPPED, SECONDS_PER_CHECK, CHECKS, IS_HELD = range(4)
_VARIABLE = "PUPPET_STRINGS"


class Puppet(Daemon):
    """With `held`, it listens but loads no model until `let_load`."""

    module = __name__

    def __init__(self, *flags, held=False):
        self._file = tempfile.NamedTemporaryFile(buffering=0)  # noqa: SIM115
        self._file.write(bytes(32))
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
    for module in session, metrics, call, connection, conversation, registry, upload, wyoming:
        module.time = clock
    worker._TICK_SECONDS, worker._FAREWELL_SECONDS = 0.05, 600
    enforce, load = registry.Registry.enforce_time_limits, Catalogue.load

    def check(self):
        clock.now += strings[SECONDS_PER_CHECK]
        enforce(self)
        strings[CHECKS] += 1

    def load_when_let(self, progress):
        wait_for(lambda: not strings[IS_HELD])
        load(self, progress)

    registry.Registry.enforce_time_limits, Catalogue.load = check, load_when_let
    main()


if __name__ == "__main__":
    with open(os.environ[_VARIABLE], "r+b") as file:
        _serve(_mapped(file))
