"""Decodes files one after another or side by side, and writes their results in order."""

import io
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TextIO

from streamdp.acoustic.phones.files import phone_line
from streamdp.cli import formats
from streamdp.cli.arguments import naming
from streamdp.cli.inputs import Input
from streamdp.cli.outputs import SUFFIXES, Output, check_not_inputs, check_symbols
from streamdp.cli.progress import Report, complain, console, described, warn
from streamdp.cli.saving import ResultFile
from streamdp.errors import RequestError, StreamdpError
from streamdp.events import Event, Final, Notice, relabelled
from streamdp.options import PhoneSegment
from streamdp.recognition.recording import Recording, open_channels, open_recording
from streamdp.speakers.bleed import Meter, without_bleed
from streamdp.writing.paragraphs import clock

Engine = Callable[[Recording], Iterable[Event | PhoneSegment]]
"""Decodes here or on a daemon, or for the format `phones` only recognises phones."""


@dataclass
class Batch:
    files: Sequence[Input]
    fields: dict[str, Any]
    output: Output
    symbols: Path | None
    look: formats.Look
    split_channels: bool = False
    failures: int = 0
    _shares: dict[Input, float] = field(default_factory=dict)
    _done: float = 0.0
    """How many of all the files' bytes have been decoded."""
    _finished: int = 0
    _keeps_existing: bool = False
    _warned: set[str] = field(default_factory=set)
    _stopped: threading.Event = field(default_factory=threading.Event)

    def prepare(self, other_inputs: Iterable[Path]) -> None:
        """See that nothing will be lost, and make the folder that the results go to."""
        inputs: list[str | Path] = [*(each.path for each in self.files), *other_inputs]
        file, folder = self.output.file, self.output.folder
        if self.symbols is not None:
            if len(self.files) > 1:
                raise RequestError(
                    "each file has its own symbols, which --output saves: leave out --symbols"
                )
            check_symbols(self.symbols, inputs)
        if message := formats.shared_ids((each.name, each.path) for each in self.files):
            named: dict[str, Input] = {}
            for each in self.files if folder else ():
                if (other := named.setdefault(each.name, each)) is not each:
                    raise RequestError(
                        f"{other.path} and {each.path} have the same name, "
                        "so --output would lose a result"
                    )
            warn(message)
        targets = [target for each in self.files for target in self._targets(each)]
        if self.symbols and self.symbols.resolve() in map(Path.resolve, targets):
            raise RequestError("--symbols and --output name the same file")
        tables = [table for each in self.files if (table := self._symbols(each))]
        check_not_inputs({*targets, *tables}, inputs, "--output")
        if place := file.parent if file else folder:
            place.mkdir(parents=True, exist_ok=True)

    def skip_existing(self) -> None:
        """A result has its name only once it is whole, so those that are there need no check."""
        left = [each for each in self.files if not all(map(Path.exists, self._targets(each)))]
        if skipped := len(self.files) - len(left):
            console.print(f"Skipped {skipped:,} of {len(self.files):,} files, whose results exist.")
        self.files, self._keeps_existing = left, True

    def run(self, engine: Engine, jobs: int, progress: Report, out: TextIO) -> None:
        """`out` is standard output."""
        self._engine, self._progress, self._lock = engine, progress, threading.Lock()
        self._began, self._total = time.monotonic(), sum(each.size for each in self.files)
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
        return len({Path(file.path).suffix.lower() for file in self.files}) == 1

    def _targets(self, file: Input) -> list[Path]:
        """One for each format, or none for standard output."""
        chosen, shared, folder = self.output
        if folder:
            return [folder / (file.name + SUFFIXES[format]) for format in chosen]
        return [shared] if shared else []

    def _symbols(self, file: Input) -> Path | None:
        if self.symbols or "fst" not in self.output.formats or self.output.folder is None:
            return self.symbols
        return self.output.folder / f"{file.name}.syms"

    def _decode_to_text(self, file: Input) -> str:
        self._decode(file, out := io.StringIO())
        return out.getvalue()

    def _decode(self, file: Input, out: TextIO) -> None:
        write = self._write_channels if self.split_channels else self._write
        try:
            with ExitStack() as stack:
                write(
                    file,
                    self._opened(file, stack)
                    if self.output.folder
                    else {self.output.formats[0]: out},
                )
        except StreamdpError as error:
            if isinstance(error, RequestError) and self._alike:
                raise  # The options are at fault, so every file would fail.
            complain("error", naming(file.path, described(error)))
            self.failures += 1
        self._report(file, 1.0, is_finished=True)

    def _opened(self, file: Input, stack: ExitStack) -> dict[str, TextIO]:
        """The file's results in the folder, by format."""
        outs = {}
        for format, target in zip(self.output.formats, self._targets(file), strict=True):
            if not (self._keeps_existing and target.exists()):
                target.parent.mkdir(parents=True, exist_ok=True)
                outs[format] = stack.enter_context(ResultFile(target).open())
        return outs

    def _write(self, file: Input, outs: dict[str, TextIO]) -> None:
        with open_recording(file.path, self.fields) as recording, ExitStack() as stack:
            results = self._results(file, recording)
            if "phones" in outs:
                for segment in results:
                    print(phone_line(segment), end="", file=outs["phones"], flush=True)
                return
            table = self._symbols(file) if "fst" in outs else None
            symbols = stack.enter_context(ResultFile(table).open()) if table else None
            if len(outs) == 1 and not self.fields.get("relabel"):
                [(format, out)] = outs.items()
                formats.write(format, file.name, results, out, symbols, self.look)
                return
            finals: list[Final] = []
            try:
                finals += results
            finally:
                finals = relabelled(finals)
                for format, out in outs.items() if finals else ():
                    formats.write(format, file.name, finals, out, symbols, self.look)

    def _write_channels(self, file: Input, outs: dict[str, TextIO]) -> None:
        """A fault in the file ends each channel at the same place, so all are heard up to it."""
        fault = None
        with open_channels(file.path, self.fields) as recordings:
            channels: list[list[Final]] = [[] for _ in recordings]
            meters = [Meter(each.audio.rate) for each in recordings if each.audio]
            try:
                for number, recording in enumerate(recordings):
                    if meters:
                        recording = replace(
                            recording, chunks=meters[number].passing(recording.chunks)
                        )
                    try:
                        channels[number] += self._results(file, recording, number, len(channels))
                    except StreamdpError as error:
                        fault = error
            finally:
                channels = without_bleed([*map(relabelled, channels)], meters)
                for format, out in outs.items():
                    formats.write_channels(format, file.name, channels, out, self.look)
        if fault:
            raise fault

    def _results(
        self, file: Input, recording: Recording, part: int = 0, parts: int = 1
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

    def _warn(self, file: Input, notice: Notice) -> None:
        """A warning is given once, though each channel of the file may bring it."""
        if (message := naming(file.path, notice.message)) not in self._warned:
            self._warned.add(message)
            warn(message)

    def _report(self, file: Input, share: float, is_finished: bool = False) -> None:
        with self._lock:
            self._done += (share - self._shares.get(file, 0.0)) * file.size
            self._shares[file] = share
            self._finished += is_finished
            done, count = self._done / self._total, len(self.files)
            notes = [f"{self._finished:,} of {count:,} files"] if count > 1 else []
            if 0 < done < 1:
                notes.append(f"{clock((time.monotonic() - self._began) * (1 / done - 1))} left")
            self._progress("Decoding", done, ", ".join(notes))
