"""An event loop that takes many clients' messages in one go.

Waking up for a message costs several times as much as reading it: a context switch, a fight for
the GIL, and caches that the decoder has since filled with its own data.
"""

import asyncio
import os
import selectors
import time

_NAP_SECONDS_PER_SOCKET = float(os.environ.get("NAP", 0.0005))
_LONGEST_NAP_SECONDS = _NAP_SECONDS_PER_SOCKET * 40
_FEW_SOCKETS = 8
"""Up to this many, every message is taken at once."""


class _BatchingSelector(selectors.DefaultSelector):
    _woke = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        crowd = len(self.get_map()) - _FEW_SOCKETS
        if crowd > 0 and timeout != 0:
            period = min(crowd * _NAP_SECONDS_PER_SOCKET, _LONGEST_NAP_SECONDS)
            nap = self._woke + period - time.monotonic()
            if nap > 0:
                time.sleep(nap)
                timeout = timeout and max(timeout - nap, 0)
            ready = super().select(timeout)
            self._woke = time.monotonic()
            return ready
        return super().select(timeout)


def new_loop() -> asyncio.AbstractEventLoop:
    return asyncio.SelectorEventLoop(_BatchingSelector())
