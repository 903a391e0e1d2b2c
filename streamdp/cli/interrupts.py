"""Makes Ctrl-C arrive as a KeyboardInterrupt, wherever it strikes."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_RETRY_SECONDS = 0.01


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Importing and loading kernels run many callbacks. Python would print an interrupt in one of
    them and carry on, or would wrap it in another error."""
    report = sys.unraisablehook

    def retry(ignored: "sys.UnraisableHookArgs") -> None:
        if isinstance(ignored.exc_value, KeyboardInterrupt):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        else:
            report(ignored)

    sys.unraisablehook = retry
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__context__
        if cause is None:
            raise
        raise KeyboardInterrupt from None
    finally:
        sys.unraisablehook = report
