"""One line per event on standard error, as JSON or as `key=value` text."""

import json
import logging
import queue
import re
import sys
import threading
import time
from typing import Any

from streamdp.server.settings import Settings

_MAX_WAITING_LINES = 10_000
_BARE = re.compile(r"[\w.:/\[\]-]+", re.ASCII)
_logger = logging.getLogger("streamdp.server")


def log(message: str, level: int = logging.INFO, *, trace: bool = False, **fields: Any) -> None:
    """`message` is our own text. Whatever came from a client goes in `fields`, which are quoted."""
    present = {name: value for name, value in fields.items() if value is not None}
    _logger.log(level, message, exc_info=trace, extra={"fields": present})


def start_logging(settings: Settings, worker: int | None = None) -> None:
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    handler = _Handler()
    handler.setFormatter(_Formatter(as_text, {} if worker is None else {"worker": worker}))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    # aiohttp's complaints about a client quote its headers, and so its token.
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)
    logging.captureWarnings(True)
    _logger.setLevel(settings.log_level.upper())


class _Formatter(logging.Formatter):
    def __init__(self, as_text: bool, constants: dict[str, Any]) -> None:
        super().__init__()
        self._as_text = as_text
        self._constants = constants

    def format(self, record: logging.LogRecord) -> str:
        fields = self._constants | getattr(record, "fields", {})
        if record.exc_info:
            fields["trace"] = self.formatException(record.exc_info)
        stamp = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(record.created))
        head = {
            "time": f"{stamp}.{int(record.msecs):03d}Z",
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if not self._as_text:
            return json.dumps(head | fields)
        pairs = [f"{name}={_quoted(value)}" for name, value in fields.items()]
        return " ".join([*head.values(), *pairs])


def _quoted(value: Any) -> str:
    text = str(value)
    return text if _BARE.fullmatch(text) else json.dumps(text, ensure_ascii=not text.isprintable())


class _Handler(logging.Handler):
    """Writes on a thread of its own, so a log reader that stalls costs lines and not calls."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.SimpleQueue[str | threading.Event] = queue.SimpleQueue()
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lines.qsize() < _MAX_WAITING_LINES:
            self._lines.put(self.format(record) + "\n")

    def flush(self) -> None:
        written = threading.Event()
        self._lines.put(written)
        written.wait(timeout=1)

    def _write(self) -> None:
        # Unbuffered: a thread stuck inside `sys.stderr` would hold its lock against our exit.
        with open(sys.stderr.fileno(), "wb", buffering=0, closefd=False) as output:
            while True:
                line = self._lines.get()
                if isinstance(line, threading.Event):
                    line.set()
                    continue
                try:
                    output.write(line.encode(errors="replace"))
                except OSError:
                    continue
