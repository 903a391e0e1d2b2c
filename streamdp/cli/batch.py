"""Decodes files one after another or side by side, and writes their results in order."""

import io
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from streamdp.acoustic.phones.files import phone_line
from streamdp.cli import formats
from streamdp.cli.arguments import naming
from streamdp.cli.progress import complain, warn
from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Event, Final, Notice
from streamdp.options import PhoneSegment
from streamdp.recognition.recording import Recording, open_recording

Engine = Callable[[Recording], Iterable[Event | PhoneSegment]]
"""Decodes here or on a daemon, or for the format `phones` only recognises phones."""

_SUFFIXES = formats.SUFFIXES | {"phones": ".jsonl"}
_DOCUMENT_FORMATS = (*formats.DOCUMENT_FORMATS, "phones")


@dataclass
class Batch:
    files: Sequence[str]
    fields: dict[str, Any]
    format: str
    output: Path | None
    symbols: Path | None
    failures: int = 0
    _shares: dict[str, float] = field(default_factory=dict)
    _done: float = 0.0
    """The sum of the shares."""
    _stopped: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        if self.format not in _SUFFIXES:
            raise RequestError(f"there is no format {self.format!r}; use {', '.join(_SUFFIXES)}")
        if self.output is None and len(self.files) > 1 and self.format in _DOCUMENT_FORMATS:
            raise RequestError(f"a {self.format} file holds one recording: add --output DIR")
        if self.symbols is not None and len(self.files) > 1:
            raise RequestError(
                "each file has its own symbols, which --output saves: leave out --symbols"
            )
        if self.output is not None:
            if len({_name(file) for file in self.files}) < len(self.files):
                raise RequestError("two files have the same name, so --output would lose a result")
            if self.output.is_file():
                raise RequestError(f"--output takes a folder, and {self.output} is a file")
            self.output.mkdir(parents=True, exist_ok=True)

    def run(self, engine: Engine, jobs: int, progress: Callable[[str, float | None], None]) -> None:
        self._engine, self._progress, self._lock = engine, progress, threading.Lock()
        if jobs == 1 or len(self.files) == 1:
            for file in self.files:
                self._decode(file, sys.stdout)
            return
        # The kernels release the interpreter's lock, so threads can fill the cores.
        with ThreadPoolExecutor(jobs) as pool:
            try:
                for text in pool.map(self._decode_to_text, self.files):
                    print(text, end="", flush=True)
            finally:
                self._stopped.set()
                pool.shutdown(cancel_futures=True)

    @property
    def _alike(self) -> bool:
        """Among files of several kinds, the model and the options may suit only some."""
        return len({Path(file).suffix.lower() for file in self.files}) == 1

    def _decode_to_text(self, file: str) -> str:
        self._decode(file, out := io.StringIO())
        return out.getvalue()

    def _decode(self, file: str, out: TextIO) -> None:
        try:
            with open_recording(file, self.fields) as recording:
                results = self._results(file, recording)
                if self.output is None:
                    self._write(file, results, out, self.symbols)
                else:
                    self._save(file, results, self.output)
        except StreamdpError as error:
            if isinstance(error, RequestError) and self._alike:
                raise  # The options are at fault, so every file would fail.
            complain("error", naming(file, str(error)))
            self.failures += 1
        self._report(file, 1.0)

    def _save(self, file: str, results: Iterator[Any], folder: Path) -> None:
        target = folder / (_name(file) + _SUFFIXES[self.format])
        if target.exists() and Path(file).exists() and target.samefile(file):
            raise RequestError(f"the result would overwrite {file}: choose another --output")
        with open(target, "w", encoding="utf-8") as out:
            self._write(file, results, out, self.symbols or folder / f"{_name(file)}.syms")

    def _write(self, file: str, results: Iterator[Any], out: TextIO, symbols: Path | None) -> None:
        if self.format != "phones":
            formats.write(self.format, _name(file), results, out, symbols)
            return
        for segment in results:
            print(phone_line(segment), end="", file=out, flush=True)

    def _results(self, file: str, recording: Recording) -> Iterator[Final | PhoneSegment]:
        for event in self._engine(recording):
            if self._stopped.is_set():
                return
            if isinstance(event, Notice):
                warn(naming(file, event.message))
            elif isinstance(event, Final | PhoneSegment):
                self._report(file, min((event.end or 0) / (recording.seconds or float("inf")), 1))
                yield event
        for notice in recording.notices:
            warn(naming(file, notice.message))

    def _report(self, file: str, share: float) -> None:
        with self._lock:
            self._done += share - self._shares.get(file, 0.0)
            self._shares[file] = share
            self._progress("Decoding", self._done / len(self.files))


def _name(file: str) -> str:
    return "stdin" if file == "-" else Path(file).stem
