"""The three kinds of mel features that ONNX networks take.

They are those of `kaldi-native-fbank`, which sherpa-onnx uses, but for rounding. That library
takes a frame at a time, which costs more than a small network does.
"""

from collections.abc import Iterator

import numpy as np

from streamdp.acoustic.mel import FRAME, HOP, Features, filterbank, mel_energies
from streamdp.kernels.compiling import Floats

_LEAD = 1 + (FRAME - HOP) // 2
"""A frame is read from one sample before it, for pre-emphasis. So the first is read from this
many samples before the stream, which mirror its start."""


class FeatureWindows:
    """One stream's features, in windows [length, bands] that start every `shift` frames."""

    def __init__(self, kind: Features, bands: int, length: int, shift: int) -> None:
        self._kind, self._length, self._shift = kind, length, shift
        self._filterbank = filterbank(kind, bands)
        self._samples = np.zeros(_LEAD, np.float32)
        self._energies = np.zeros((0, bands), np.float32)
        self._started = False

    @property
    def wanted(self) -> int:
        """The samples that the next window still lacks."""
        return (self._length - len(self._energies) - 1) * HOP + FRAME + 1 - len(self._samples)

    def feed(self, samples: Floats) -> Iterator[Floats]:
        self._samples = np.concatenate((self._samples, samples), dtype=np.float32)
        while self.wanted <= 0:
            if not self._started:
                self._samples[:_LEAD] = self._samples[2 * _LEAD - 1 : _LEAD - 1 : -1]
                self._started = True
            known = len(self._energies)
            window = np.empty((self._length, self._energies.shape[1]), np.float32)
            window[:known] = self._energies
            mel_energies(self._filterbank, self._samples, window[known:])
            self._samples = self._samples[(self._length - known) * HOP :]
            self._energies = window[self._shift :]
            yield _compressed(self._kind, window)


def whisper_levels(energies: Floats) -> Floats:
    """Whisper's features for one window, whose loudest band sets the floor."""
    levels = np.log10(np.maximum(energies, 1e-10))
    return (np.maximum(levels, levels.max() - 8) + 4) / 4


def _compressed(kind: Features, window: Floats) -> Floats:
    if kind == "whisper":
        return whisper_levels(window)
    return np.log(window + 2**-24 if kind == "nemo" else np.maximum(window, 2**-23))
