"""Compares our reading of an ONNX model with sherpa-onnx's, on the same recordings."""

import itertools
import math
import re
import tempfile
import time
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from streamdp.acoustic.frames import Frames, score_whole
from streamdp.acoustic.mel import HOP, RATE
from streamdp.acoustic.onnx.ctc import CtcModel
from streamdp.acoustic.onnx.transducer import TransducerModel
from streamdp.errors import RequestError
from streamdp.events import Final
from streamdp.kernels.compiling import Floats
from streamdp.language.network import OTHER_WORD
from streamdp.models.exports import PARTS
from streamdp.models.model import Model
from streamdp.models.networks import restore_network
from streamdp.options import StreamOptions, nested, parse
from streamdp.recognition.stream import Stream
from streamdp.recognizer import Transcript, decode
from streamdp.training import peer
from streamdp.training.peer import Search

_TINY_GAIN = np.float32(1.0001)
"""A gain of 0.001 dB. Whatever this changes in a network's scores is rounding."""

Emitted = list[tuple[int, int]]
"""Each token's label and frame."""


@dataclass(frozen=True)
class Comparison:
    ours: Emitted
    theirs: Emitted
    gap: float
    """In nats: the most by which we preferred another token, along sherpa-onnx's path."""
    rounding: float
    """In nats: the most by which rounding moves such a preference. An int8 network magnifies the
    last digit of a feature, and the two programs bring different versions of ONNX Runtime."""
    searches: tuple[Search, Search]
    narrow_searches: tuple[Search, Search] | None
    """Our search with one hypothesis, and their greedy one. Only a transducer that has no language
    model lets them be compared."""

    @property
    def agrees(self) -> bool:
        return self.ours == self.theirs or 0 < self.gap <= self.rounding

    @property
    def same_letters(self) -> bool:
        """Whether the narrow searches wrote the same, whatever the case, spaces and marks."""
        return len({_letters(search.text) for search in self.narrow_searches or ()}) == 1

    @property
    def first_difference(self) -> int:
        pairs = zip(self.ours, self.theirs, strict=False)
        return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def onnx_part(model: Model) -> CtcModel | TransducerModel:
    if not isinstance(model.acoustic, CtcModel | TransducerModel):
        raise RequestError(
            f"sherpa-onnx does not run a {model.traits.kind} model: give one that `model build "
            "--acoustic` made from a transducer or an ONNX file"
        )
    return model.acoustic


def compare(model: Model, recordings: Sequence[Floats]) -> Iterator[Comparison]:
    acoustic = onnx_part(model)
    layout, jobs, ours = acoustic.encoder.layout, [], []
    language = acoustic.encoder.prompt.language if acoustic.encoder.prompt else None
    for samples in recordings:
        blocks = score_whole(acoustic.scorer("accurate"), samples)
        ours.append(acoustic.greedy(Frames.join(blocks).scores))
        # sherpa-onnx waits for one frame more than it uses.
        frames = (len(blocks) - 1) * layout.shift + layout.window + 1
        silence = max((frames + 1) * HOP - len(samples), 0)
        jobs.append(peer.Job(np.pad(samples, (0, silence)), len(blocks), language))
    with tempfile.TemporaryDirectory(prefix="streamdp-") as folder:
        setup = _setup(model, Path(folder))
        results = peer.hear(setup, jobs)
    for samples, mine, heard in zip(recordings, ours, results, strict=True):
        theirs = [(label, round(at / acoustic.frame_seconds)) for label, at in heard.greedy]
        margins = (0.0, 0.0) if mine == theirs else _margins(model, samples, theirs)
        searches, narrow = (_search(model, samples, "beam search"), heard.best_search), None
        if list(model.lm.words) == [OTHER_WORD]:
            narrow = _search(model, samples, "one hypothesis", max_active=1), heard.greedy_search
        yield Comparison(mine, theirs, *margins, searches, narrow)


def _margins(model: Model, samples: Floats, theirs: Emitted) -> tuple[float, float]:
    """`Comparison.gap` and `Comparison.rounding`."""
    acoustic = onnx_part(model)
    runs = [
        Frames.join(score_whole(acoustic.scorer("accurate"), sound)).scores
        for sound in (samples, samples * _TINY_GAIN)
    ]
    if theirs and theirs[-1][1] >= len(runs[0]):
        return math.inf, 0.0
    by_frame: list[list[int]] = [[] for _ in runs[0]]
    for label, frame in theirs:
        by_frame[frame].append(label)
    paths = [acoustic.follow(rows, by_frame) for rows in runs]
    gap = rounding = 0.0
    for (scores, fitting), (nudged, _) in zip(*paths, strict=True):
        gap = max(gap, float(scores.max() - scores[fitting].max()))
        rivals = np.argpartition(scores, -2)[-2:]
        rounding = max(rounding, float(np.ptp(scores[rivals] - nudged[rivals])))
    return gap, rounding


def _search(model: Model, samples: Floats, name: str, **fields: int) -> Search:
    options = parse(nested({"rate": RATE, "partials": False, **fields}), StreamOptions)
    start = time.process_time()
    events = decode(Stream(model, options), [samples])
    text = Transcript([event for event in events if isinstance(event, Final)], []).text
    return Search(name, text, time.process_time() - start)


def _letters(text: str) -> str:
    plain = unicodedata.normalize("NFKC", re.sub(r"<[^<>\s]+>", "", text)).casefold()
    return "".join(filter(str.isalnum, plain))


def _setup(model: Model, folder: Path) -> peer.Setup:
    acoustic, arrays = onnx_part(model), model.folder.arrays("acoustic")
    nemo, blank = acoustic.encoder.layout.name == "nemo", model.tokens.blank
    names = ["<blk>" if n == blank else name for n, name in enumerate(model.tokens.names)]
    # sherpa-onnx knows these by name, and never emits them.
    numbered = [name if n in acoustic.blanks else f"#{n}" for n, name in enumerate(names)]
    lists = folder / "tokens.txt", folder / "numbered.txt"
    for path, listed in zip(lists, (names, numbered), strict=True):
        path.write_text("".join(f"{name} {n}\n" for n, name in enumerate(listed)), encoding="utf-8")
    parts = PARTS if "joiner" in arrays else ("network",)
    networks = {part: restore_network(arrays, part, folder) for part in parts}
    return peer.Setup(networks, *lists, nemo, acoustic.encoder.layout.bands)
