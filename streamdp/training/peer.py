"""Runs sherpa-onnx on a model's own networks.

It runs in a process of its own, because sherpa-onnx ends its process on a fault.
"""

import importlib
import importlib.util
import multiprocessing
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamdp.errors import ModelError, RequestError

_RATE = 16000


@dataclass(frozen=True)
class Setup:
    networks: Mapping[str, Path]
    """`encoder`, `decoder` and `joiner`, or a CTC model's `network`."""
    tokens: Path
    numbered_tokens: Path
    """The tokens named `#` and their label, since sherpa-onnx hides or rewrites some real names."""
    nemo: bool
    bands: int

    @property
    def search(self) -> str:
        """The best that sherpa-onnx has for this layout."""
        beam = "joiner" in self.networks and not self.nemo
        return "modified_beam_search" if beam else "greedy_search"


class Job(NamedTuple):
    samples: np.ndarray
    """The recording, padded with enough silence to fill its chunks."""
    chunks: int
    language: str | None
    """What a multilingual encoder is told that it hears."""


class Search(NamedTuple):
    name: str
    text: str
    cpu_seconds: float


class Heard(NamedTuple):
    greedy: list[tuple[int, float]]
    """Each token's label and its time in seconds."""
    greedy_search: Search
    best_search: Search


def require_sherpa() -> None:
    if importlib.util.find_spec("sherpa_onnx") is None:
        raise RequestError("the check needs sherpa-onnx: install it with `pip install sherpa-onnx`")


def hear(setup: Setup, jobs: Sequence[Job]) -> list[Heard]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_hear, setup, jobs).result()
        except Exception as error:  # Its own have no base class.
            raise ModelError(f"sherpa-onnx cannot run this model: {error}") from None


def _hear(setup: Setup, jobs: Sequence[Job]) -> list[Heard]:
    recognizer, emitted = _open(setup, setup.numbered_tokens, "greedy_search"), []
    for job in jobs:
        stream = _decoded(recognizer, job)
        labels = [int(name.lstrip("#")) for name in recognizer.tokens(stream)]
        emitted.append(list(zip(labels, recognizer.timestamps(stream), strict=True)))
    del recognizer
    names = dict.fromkeys(("greedy_search", setup.search))
    searches = [list(_search(setup, name, jobs)) for name in names]
    return list(map(Heard, emitted, searches[0], searches[-1]))


def _search(setup: Setup, name: str, jobs: Sequence[Job]) -> Iterator[Search]:
    recognizer = _open(setup, setup.tokens, name)
    for job in jobs:
        start = time.process_time()
        text = recognizer.get_result(_decoded(recognizer, job))
        yield Search(name, text, time.process_time() - start)


def _open(setup: Setup, tokens: Path, search: str) -> Any:
    recognizer = importlib.import_module("sherpa_onnx").OnlineRecognizer
    files = {part: str(path) for part, path in setup.networks.items()}
    options = {"tokens": str(tokens), "feature_dim": setup.bands, "num_threads": 1}
    if "joiner" in files:
        return recognizer.from_transducer(**files, **options, decoding_method=search)
    opened = recognizer.from_nemo_ctc if setup.nemo else recognizer.from_zipformer2_ctc
    return opened(model=files["network"], **options)


def _decoded(recognizer: Any, job: Job) -> Any:
    stream = recognizer.create_stream()
    if job.language:
        stream.set_option("language", job.language)
    stream.accept_waveform(_RATE, job.samples)
    for _ in range(job.chunks):
        if recognizer.is_ready(stream):
            recognizer.decode_stream(stream)
    return stream
