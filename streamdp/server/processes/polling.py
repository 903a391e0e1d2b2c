"""An event loop that takes many clients' messages in one go.

Waking up for a message costs more than reading it: a context switch, a fight for the GIL, and
caches that the decoder has since filled with its own data. So the more clients are sending, the
less often their sockets are polled. Results and timers are never held up.
"""

import asyncio
import selectors
import time
from typing import Any

_FEW_SENDERS = 8
"""Up to this many, every message is taken at once."""
_SECONDS_PER_SENDER = 0.001
_LONGEST_PERIOD_SECONDS = 0.04
_RECOUNT_SECONDS = 0.5


class _BatchingSelector(selectors.DefaultSelector):
    def __init__(self) -> None:
        super().__init__()
        self._wakeups = selectors.DefaultSelector()
        self._senders: set[int] = set()
        self._period = self._polled = self._counted = 0.0

    def register(self, fileobj: Any, events: int, data: Any = None) -> selectors.SelectorKey:
        if not self._wakeups.get_map():  # The first is the pipe by which threads wake the loop.
            self._wakeups.register(fileobj, events, data)
        return super().register(fileobj, events, data)

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        wait = self._polled + self._period - time.monotonic()
        if wait > 0:
            return self._wakeups.select(wait if timeout is None else min(wait, timeout))
        ready = super().select(timeout)
        self._polled = time.monotonic()
        self._senders.update(key.fd for key, _ in ready)
        if self._polled - self._counted > _RECOUNT_SECONDS:
            crowd = len(self._senders) - _FEW_SENDERS
            self._period = min(crowd * _SECONDS_PER_SENDER, _LONGEST_PERIOD_SECONDS)
            self._senders, self._counted = set(), self._polled
        return ready

    def close(self) -> None:
        self._wakeups.close()
        super().close()


def new_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_BatchingSelector())
