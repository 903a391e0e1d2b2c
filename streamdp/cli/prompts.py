"""Asks for takes at the microphone."""

import sys
from collections.abc import Iterator, Sequence

import numpy as np
from rich.text import Text

from streamdp.acoustic.templates import Features
from streamdp.cli.progress import console, warn
from streamdp.cli.remote import client_errors
from streamdp.errors import InputError, RequestError
from streamdp.kernels.compiling import Floats
from streamdp.models.templates import Take
from streamdp.training.templates.takes import checked_label, next_sound, prepared, whole_take
from streamdp_client import Microphone

TRIES = 3
"""After so many bad takes in a row, it goes on to the next label."""


def record_takes(
    features: Features, labels: Sequence[str], count: int, device: str | None
) -> Iterator[Take]:
    """Each as soon as it is recorded. Without `labels`, it asks for them."""
    try:
        labels = [checked_label(label) for label in labels]
    except InputError as error:
        raise RequestError(f"a --label cannot be used: {error}") from None
    with client_errors():
        Microphone(device).close()  # Say that there is none before the user types anything.
        features.of(np.zeros(features.rate, np.float32))  # Load the kernels before anyone speaks.
        for label in labels or _typed_labels():
            with Microphone(device) as microphone:
                yield from _record(features, microphone, label, count)


def _typed_labels() -> Iterator[str]:
    while True:
        console.print("Label to record, or nothing to finish: ", end="")
        if not (line := sys.stdin.readline()).strip():
            return
        try:
            yield checked_label(line)
        except InputError as error:
            warn(str(error))


def _record(features: Features, microphone: Microphone, label: str, count: int) -> Iterator[Take]:
    taken, failures, blocks = 0, 0, _mono(microphone)
    while taken < count and failures < TRIES:
        console.print(Text.assemble("Say ", (label, "bold"), f" ({taken + 1} of {count})"))
        samples = next_sound(features, blocks, microphone.rate)
        try:
            yield whole_take(features, label, prepared(samples, microphone.rate))
            taken, failures = taken + 1, 0
        except InputError as error:
            warn(f"that take of {label!r} is skipped: {error}")
            failures += 1


def _mono(microphone: Microphone) -> Iterator[Floats]:
    for block in microphone:
        samples = np.frombuffer(block, "<i2").reshape(-1, microphone.channels)
        yield samples.mean(axis=1, dtype=np.float32) / 32768
