"""Streaming transducers: an encoder, a predictor and a joiner, each in a file of its own."""

import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np

from streamdp.acoustic.frames import Prediction, blanks_of
from streamdp.acoustic.joiner import CompiledJoiner
from streamdp.acoustic.mel import RATE
from streamdp.acoustic.onnx.encoder import Encoder
from streamdp.acoustic.onnx.predictors import LstmPredictor, StatelessPredictor
from streamdp.acoustic.onnx.scorer import OnnxScorer
from streamdp.acoustic.onnx.session import Session
from streamdp.acoustic.onnx.speech import SpeechFinder
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats
from streamdp.language.tokens import Tokens, is_special


class OnnxTransducer:
    """The predictor and the joiner, as `frames.Transducer` describes them."""

    durations = 0

    def __init__(
        self, encoder: Encoder, predictor: StatelessPredictor | LstmPredictor, joiner: Session
    ) -> None:
        self.history, self.symbols_per_frame = predictor.history, predictor.symbols_per_frame
        self.blank, self.token_count = predictor.blank, predictor.token_count
        self._predictor, self._joiner = predictor, joiner
        self._nemo = encoder.layout.name == "nemo"
        self._check_joiner(encoder.width, len(predictor.first.vector))
        self._batches = joiner.inputs[0].shape[0] != 1
        frames = np.zeros((2, encoder.width), np.float32)
        logits = self.join(frames, np.stack(2 * [self.start().vector]))
        if logits.shape[1] != self.token_count:
            raise ModelError(
                f"it scores {logits.shape[1]} tokens, but the decoder knows {self.token_count}"
            )
        if not np.isfinite(logits.max(axis=1)).all():
            raise ModelError("it gave scores that are NaN or infinite")
        self.compiled: CompiledJoiner | None = None
        if isinstance(predictor, StatelessPredictor) and encoder.width == len(self.start().vector):
            self.compiled = CompiledJoiner.like(self.join, predictor.history, predictor.vector)

    def start(self) -> Prediction:
        return self._predictor.first

    def predict(self, before: Prediction, token: int) -> Prediction:
        return self._predictor.step(before, token)

    def predict_each(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        return list(map(self.predict, before, tokens))

    def join(self, frames: Floats, vectors: Floats) -> Floats:
        rows = len(frames)
        if rows > 1 and not self._batches:
            return np.concatenate(list(map(self.join, frames[:, None], vectors[:, None])))
        if self._nemo:
            return self._joiner.run((frames[..., None], vectors[..., None]))[0].reshape(rows, -1)
        return self._joiner.run((frames, vectors))[0]

    def logits(self, frame: Floats, prediction: Prediction) -> Floats:
        """One row, computed as the search does it."""
        if self.compiled:
            return self.compiled.logits(frame, prediction.state)[: self.token_count]
        return self.join(frame[None], prediction.vector[None])[0]

    def _check_joiner(self, *widths: int) -> None:
        shapes, axes = [value.shape for value in self._joiner.inputs], 2 + self._nemo
        if [len(shape) for shape in shapes] != [axes, axes]:
            raise ModelError(f"it should have two inputs of {axes} axes, but has {shapes}")
        for part, shape, width in zip(("encoder", "decoder"), shapes, widths, strict=True):
            if isinstance(shape[1], int) and shape[1] != width:
                raise ModelError(f"it takes vectors of {shape[1]}, but the {part}'s have {width}")


class TransducerModel:
    """Its frames hold the encoder's vectors."""

    rate = RATE

    def __init__(self, encoder: Encoder, transducer: OnnxTransducer, tokens: Tokens) -> None:
        self.encoder, self.transducer = encoder, transducer
        self.frame_seconds = encoder.frame_seconds
        self.blanks = set(blanks_of(transducer, tokens))
        self.spoken = np.array(list(map(_is_spoken, tokens.names)), np.bool_)
        """Which tokens have letters, and so show that there is speech."""
        self.spoken[tokens.blank] = False

    def scorer(self, latency: str) -> OnnxScorer:
        """A scorer for a new stream. The export fixed its chunk size, so every preset is alike."""
        finder = SpeechFinder(self.transducer, self.spoken, self.blanks)
        return OnnxScorer(self.encoder, finder.read)

    def greedy(self, frames: Floats) -> list[tuple[int, int]]:
        """The likeliest token at each step, with its frame. As in sherpa-onnx, each is joined
        alone, since an int8 joiner rounds a batch differently."""
        transducer, emitted = self.transducer, []
        prediction = transducer.start()
        for frame, vector in enumerate(frames):
            for _ in range(transducer.symbols_per_frame):
                token = int(transducer.logits(vector, prediction).argmax())
                if token in self.blanks:
                    break
                emitted.append((token, frame))
                prediction = transducer.predict(prediction, token)
        return emitted

    def follow(self, frames: Floats, labels: list[list[int]]) -> Iterator[tuple[Floats, list[int]]]:
        """Each step's scores, and the labels that fit there if the frames emit these `labels`."""
        transducer, prediction = self.transducer, self.transducer.start()
        for vector, emitted in zip(frames, labels, strict=True):
            for label in emitted:
                yield transducer.logits(vector, prediction), [label]
                prediction = transducer.predict(prediction, label)
            if len(emitted) < transducer.symbols_per_frame:
                yield transducer.logits(vector, prediction), list(self.blanks)


def _is_spoken(name: str) -> bool:
    """Punctuation may come long after its word. A byte may be part of a letter."""
    if is_special(name):
        return name.startswith("<0x")
    return any(unicodedata.category(character)[0] in "LMN" for character in name)
