"""Decodes files one after another or side by side, and writes their results in order."""

import io
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from streamdp.acoustic.phones.files import phone_line
from streamdp.cli import formats
from streamdp.cli.arguments import naming
from streamdp.cli.outputs import SUFFIXES, Output, check_not_inputs, check_symbols
from streamdp.cli.progress import complain, described, warn
from streamdp.cli.saving import ResultFile
from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Event, Final, Notice
from streamdp.options import PhoneSegment
from streamdp.recognition.recording import Recording, open_channels, open_recording

Engine = Callable[[Recording], Iterable[Event | PhoneSegment]]
"""Decodes here or on a daemon, or for the format `phones` only recognises phones."""


@dataclass
class Batch:
    files: Sequence[str]
    fields: dict[str, Any]
    output: Output
    symbols: Path | None = None
    plain: bool = False
    split_channels: bool = False
    failures: int = 0
    _shares: dict[str, float] = field(default_factory=dict)
    _done: float = 0.0
    """The sum of the shares."""
    _warned: set[str] = field(default_factory=set)
    _stopped: threading.Event = field(default_factory=threading.Event)

    def prepare(self, other_inputs: Iterable[Path]) -> None:
        """See that nothing will be lost, and make the folder that the results go to."""
        inputs: list[str | Path] = [*self.files, *other_inputs]
        file, folder = self.output.file, self.output.folder
        if self.symbols is not None:
            if len(self.files) > 1:
                raise RequestError(
                    "each file has its own symbols, which --output saves: leave out --symbols"
                )
            check_symbols(self.symbols, inputs)
        if folder and len({_name(each) for each in self.files}) < len(self.files):
            raise RequestError("two files have the same name, so --output would lose a result")
        if message := formats.shared_ids((_name(each), each) for each in self.files):
            warn(message)
        targets = [target for each in self.files if (target := self._target(each))]
        if self.symbols and self.symbols.resolve() in map(Path.resolve, targets):
            raise RequestError("--symbols and --output name the same file")
        tables = [table for each in self.files if (table := self._symbols(each))]
        check_not_inputs({*targets, *tables}, inputs, "--output")
        if place := file.parent if file else folder:
            place.mkdir(parents=True, exist_ok=True)

    def run(
        self, engine: Engine, jobs: int, progress: Callable[[str, float | None], None], out: TextIO
    ) -> None:
        """`out` is standard output."""
        self._engine, self._progress, self._lock = engine, progress, threading.Lock()
        if self.output.file is None:
            self._decode_all(jobs, out)
            return
        result = ResultFile(self.output.file)
        with result.open() as out:
            self._decode_all(jobs, out)
            result.is_complete = not self.failures

    def _decode_all(self, jobs: int, out: TextIO) -> None:
        if jobs == 1 or len(self.files) == 1:
            for file in self.files:
                self._decode(file, out)
            return
        # The kernels release the interpreter's lock, so threads can fill the cores.
        with ThreadPoolExecutor(jobs) as pool:
            try:
                for text in pool.map(self._decode_to_text, self.files):
                    print(text, end="", file=out, flush=True)
            finally:
                self._stopped.set()
                pool.shutdown(cancel_futures=True)

    @property
    def _alike(self) -> bool:
        """Among files of several kinds, the model and the options may suit only some."""
        return len({Path(file).suffix.lower() for file in self.files}) == 1

    def _target(self, file: str) -> Path | None:
        format, shared, folder = self.output
        return folder / (_name(file) + SUFFIXES[format]) if folder else shared

    def _symbols(self, file: str) -> Path | None:
        if self.symbols or self.output.format != "fst" or self.output.folder is None:
            return self.symbols
        return self.output.folder / f"{_name(file)}.syms"

    def _decode_to_text(self, file: str) -> str:
        self._decode(file, out := io.StringIO())
        return out.getvalue()

    def _decode(self, file: str, out: TextIO) -> None:
        write = self._write_channels if self.split_channels else self._write
        try:
            if self.output.folder and (target := self._target(file)):
                with ResultFile(target).open() as out:
                    write(file, out)
            else:
                write(file, out)
        except StreamdpError as error:
            if isinstance(error, RequestError) and self._alike:
                raise  # The options are at fault, so every file would fail.
            complain("error", naming(file, described(error)))
            self.failures += 1
        self._report(file, 1.0)

    def _write(self, file: str, out: TextIO) -> None:
        format = self.output.format
        with open_recording(file, self.fields) as recording:
            results = self._results(file, recording)
            if format != "phones":
                table = self._symbols(file)
                with ResultFile(table).open() if table else nullcontext() as symbols:
                    formats.write(format, _name(file), results, out, symbols, self.plain)
                return
            for segment in results:
                print(phone_line(segment), end="", file=out, flush=True)

    def _write_channels(self, file: str, out: TextIO) -> None:
        """A fault in the file ends each channel at the same place, so all are heard up to it."""
        fault = None
        with open_channels(file, self.fields) as recordings:
            channels: list[list[Final]] = [[] for _ in recordings]
            try:
                for number, recording in enumerate(recordings):
                    try:
                        channels[number] += self._results(file, recording, number, len(channels))
                    except StreamdpError as error:
                        fault = error
            finally:
                formats.write_channels(self.output.format, _name(file), channels, out, self.plain)
        if fault:
            raise fault

    def _results(
        self, file: str, recording: Recording, part: int = 0, parts: int = 1
    ) -> Iterator[Any]:
        """Finals, or segments of phones. The recording is one of the file's `parts`."""
        for event in self._engine(recording):
            if self._stopped.is_set():
                raise KeyboardInterrupt  # So the result is not taken for complete.
            if isinstance(event, Notice):
                self._warn(file, event)
            elif isinstance(event, Final | PhoneSegment):
                share = min((event.end or 0) / (recording.seconds or float("inf")), 1)
                self._report(file, (part + share) / parts)
                yield event
        for notice in recording.notices:
            self._warn(file, notice)

    def _warn(self, file: str, notice: Notice) -> None:
        """Once, though each channel of the file may bring it."""
        if (message := naming(file, notice.message)) not in self._warned:
            self._warned.add(message)
            warn(message)

    def _report(self, file: str, share: float) -> None:
        with self._lock:
            self._done += share - self._shares.get(file, 0.0)
            self._shares[file] = share
            self._progress("Decoding", self._done / len(self.files))


def _name(file: str) -> str:
    return "stdin" if file == "-" else Path(file).stem
