"""Stands in for PortAudio, which drops sound on a busy machine.

The device hears the file that `HEARD` names as soon as it is opened, and silence from then on.
"""

import os
import threading
from types import SimpleNamespace

import soundfile

default = SimpleNamespace(device=[0, 0])
_NO_LOSS = SimpleNamespace(input_overflow=False)


class PortAudioError(Exception):
    pass


def query_devices():
    return [{"name": "Recording", "default_samplerate": 16000.0, "max_input_channels": 1}]


class RawInputStream:
    def __init__(self, samplerate, channels, blocksize, callback, **_):
        self.samplerate, self.channels, self._size = samplerate, channels, blocksize
        self._deliver = lambda block: callback(block, len(block) // 2, None, _NO_LOSS)
        self._closed = threading.Event()

    def start(self):
        for block in soundfile.blocks(os.environ["HEARD"], self._size, dtype="int16"):
            self._deliver(block.tobytes())
        threading.Thread(target=self._stay_silent, daemon=True).start()

    def close(self):
        self._closed.set()

    def _stay_silent(self):
        while not self._closed.wait(self._size / self.samplerate):
            self._deliver(bytes(2 * self._size))
