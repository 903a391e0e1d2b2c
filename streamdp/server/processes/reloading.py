"""What SIGHUP does: the token file and the certificate are read again."""

import asyncio
import logging
import os
import signal
from collections.abc import Callable

from streamdp.errors import StreamdpError
from streamdp.server.monitoring.logs import log
from streamdp.server.network.access import tls_context
from streamdp.server.settings import Settings
from streamdp.server.tokens import with_file_read_again

_STANDARD_ERROR = 2


def reload_on_hangup(
    settings: Settings, reload: Callable[[Settings], None], stop: Callable[[], None]
) -> None:
    """The same signal says that a terminal has closed. A daemon that ran in it then stops."""
    began_in_terminal = _is_in_foreground()

    def hang_up() -> None:
        nonlocal settings
        if began_in_terminal and not os.isatty(_STANDARD_ERROR):
            stop()
            return
        # Each is tried by itself, so that a bad certificate cannot keep a leaked token valid.
        try:
            settings = with_file_read_again(settings)
        except StreamdpError as error:
            log("reload failed", logging.ERROR, kept="tokens", detail=str(error))
        try:
            tls_context(settings)
        except StreamdpError as error:
            log("reload failed", logging.ERROR, kept="certificate", detail=str(error))
        reload(settings)
        log("reloaded", tokens=len(settings.tokens))

    if hasattr(signal, "SIGHUP"):  # Windows has none.
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hang_up)


def _is_in_foreground() -> bool:
    try:
        return os.tcgetpgrp(_STANDARD_ERROR) == os.getpgrp()
    except (AttributeError, OSError):
        return False
