"""Live audio, through PortAudio."""

import queue
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from .errors import ClientError

PREFERRED_RATE = 16_000
BLOCK_SECONDS = 0.04
BACKLOG_SECONDS = 600.0
"""Unread audio is kept for this long, far longer than a model takes to load."""
DEAD_SECONDS = 5.0


class Device(NamedTuple):
    """Something to record from. `Microphone` takes its `number`, or part of its `name`."""

    number: int
    name: str
    rate: int
    channels: int
    is_default: bool

    def __str__(self) -> str:
        default = ", the default" if self.is_default else ""
        return f"{self.number:3}  {self.name} ({self.rate} Hz, {self.channels} in{default})"


class Microphone:
    """Records from when it is made until `stop`. Iterating gives blocks of s16le samples."""

    def __init__(self, device: int | str | None = None) -> None:
        chosen = _choose(self.devices(), device)
        self.name = chosen.name
        self.level = 0.0
        """The peak of the latest block, from 0 to 1."""
        self.overflows = 0
        """How often audio was lost because it was not read in time."""
        self._blocks: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._stopped = False
        self._stream = self._open(chosen)
        self.rate = int(self._stream.samplerate)
        self.channels: int = self._stream.channels

    @staticmethod
    def devices() -> list[Device]:
        portaudio = _portaudio()
        default = portaudio.default.device[0]
        return [
            Device(number, info["name"], int(info["default_samplerate"]), inputs, number == default)
            for number, info in enumerate(portaudio.query_devices())
            if (inputs := info["max_input_channels"])
        ]

    def stop(self) -> None:
        """End the iteration, after all that was recorded. Safe in a signal handler."""
        self._stopped = True
        self._blocks.put(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop, and release the device."""
        self.stop()
        self._stream.close()

    def __iter__(self) -> Iterator[bytes]:
        try:
            while block := self._blocks.get(timeout=DEAD_SECONDS):
                yield block
        except queue.Empty:
            problem = f"the microphone {self.name!r} stopped delivering audio; was it unplugged?"
            raise ClientError(problem, "microphone") from None
        self._blocks.put(None)

    def _open(self, device: Device) -> Any:
        portaudio = _portaudio()
        for rate in (PREFERRED_RATE, device.rate):
            for channels in sorted({1, min(2, device.channels), device.channels}):
                stream = None
                try:
                    stream = portaudio.RawInputStream(
                        device=device.number,
                        samplerate=rate,
                        channels=channels,
                        dtype="int16",
                        blocksize=round(rate * BLOCK_SECONDS),
                        callback=self._record,
                    )
                    stream.start()
                    return stream
                except portaudio.PortAudioError as error:
                    cause = error.args[0]
                    if stream:
                        stream.close()
        problem = f"cannot record from {device.name!r}: {cause}"
        raise ClientError(f"{problem}\n{_listing(self.devices())}", "microphone")

    def _record(self, buffer: Any, _frames: int, _time: Any, status: Any) -> None:
        if self._stopped:
            return
        block = bytes(buffer)
        self.level = float(np.abs(np.frombuffer(block, np.int16) / 32768).max(initial=0))
        crowded = self._blocks.qsize() * BLOCK_SECONDS >= BACKLOG_SECONDS
        if status.input_overflow or crowded:
            self.overflows += 1
        if block and not crowded:
            self._blocks.put(block)


def _portaudio() -> Any:
    try:
        import sounddevice  # Only now: servers have no PortAudio.
    except ModuleNotFoundError:
        advice = "install the client's extra `microphone`, or `pip install sounddevice`"
        raise ClientError(f"a microphone needs sounddevice; {advice}", "microphone") from None
    except OSError:
        advice = "on Debian or Ubuntu, `sudo apt install libportaudio2`"
        raise ClientError(f"a microphone needs PortAudio; {advice}", "microphone") from None
    return sounddevice


def _choose(devices: list[Device], wanted: int | str | None) -> Device:
    if not devices:
        raise ClientError("no microphone was found", "microphone")
    if wanted is None:
        return max(devices, key=lambda device: device.is_default)
    name = str(wanted).strip().casefold()
    matches = [d for d in devices if name in (str(d.number), d.name.casefold())]
    if not matches and not name.isdecimal():
        matches = [d for d in devices if name in d.name.casefold()]
    if len(matches) != 1:
        problem = f"{'more than one' if matches else 'no'} microphone matches {wanted!r}"
        raise ClientError(f"{problem}\n{_listing(matches or devices)}", "microphone")
    return matches[0]


def _listing(devices: list[Device]) -> str:
    return "\n".join(["Choose one by number or name:", *map(str, devices)])
