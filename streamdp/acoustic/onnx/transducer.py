"""Streaming transducers: an encoder, a predictor and a joiner, each in a file of its own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from streamdp.acoustic.frames import Prediction
from streamdp.acoustic.onnx.encoder import Encoder
from streamdp.acoustic.onnx.features import RATE
from streamdp.acoustic.onnx.predictors import LstmPredictor, StatelessPredictor
from streamdp.acoustic.onnx.scorer import OnnxScorer
from streamdp.acoustic.onnx.session import Session
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Floats

_SPEECH_ODDS = 0.25
"""A frame is speech if its spoken tokens together have these odds against the blank, which is
where the blank's probability falls below 0.8."""


class OnnxTransducer:
    """The predictor and the joiner, as `frames.Transducer` describes them."""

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

    def start(self) -> Prediction:
        return self._predictor.first

    def predict(self, before: Sequence[Prediction], tokens: Sequence[int]) -> list[Prediction]:
        return list(map(self._predictor.step, before, tokens))

    def join(self, frames: Floats, vectors: Floats) -> Floats:
        rows = len(frames)
        if rows > 1 and not self._batches:
            return np.concatenate(list(map(self.join, frames[:, None], vectors[:, None])))
        if self._nemo:
            return self._joiner.run((frames[..., None], vectors[..., None]))[0].reshape(rows, -1)
        return self._joiner.run((frames, vectors))[0]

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

    def __init__(
        self, encoder: Encoder, transducer: OnnxTransducer, spoken: Sequence[bool], unknown: int
    ) -> None:
        """`spoken` says which tokens have letters. `unknown` is the label of `<unk>`, or -1."""
        self.encoder, self.transducer = encoder, transducer
        self.frame_seconds = encoder.frame_seconds
        self.spoken = np.array(spoken, np.float32)
        self.blanks = {transducer.blank} | ({unknown} if transducer.history else set())
        """The tokens that greedy decoding passes over. As in icefall, one may be `<unk>`."""

    def scorer(self, latency: str) -> OnnxScorer:
        """A scorer for a new stream. The export fixed its chunk size, so every preset is alike."""
        return OnnxScorer(self.encoder, _SpeechFinder(self).read)

    def greedy(self, frames: Floats) -> list[tuple[int, int]]:
        """The likeliest token at each step, with its frame. As in sherpa-onnx, each is joined
        alone, since an int8 joiner rounds a batch differently."""
        transducer, emitted = self.transducer, []
        prediction = transducer.start()
        for frame, vector in enumerate(frames):
            for _ in range(transducer.symbols_per_frame):
                token = int(transducer.join(vector[None], prediction.vector[None]).argmax())
                if token in self.blanks:
                    break
                emitted.append((token, frame))
                (prediction,) = transducer.predict([prediction], [token])
        return emitted


class _SpeechFinder:
    """Decodes one stream greedily, since the encoder's vectors alone do not show the pauses."""

    def __init__(self, model: TransducerModel) -> None:
        self._model = model
        self._prediction = model.transducer.start()

    def read(self, frames: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        model, transducer = self._model, self._model.transducer
        rows, at, symbols = [], 0, 0
        said = np.zeros(len(frames), np.bool_)
        while at < len(frames):
            # The prediction holds until a token comes, so all frames that are left go in one call.
            vectors = self._prediction.vector[None].repeat(len(frames) - at, axis=0)
            logits = transducer.join(frames[at:], vectors)
            best = logits.argmax(axis=1).tolist()
            wait = next((n for n, token in enumerate(best) if token not in model.blanks), len(best))
            rows.append(logits[symbols > 0 : wait + 1])  # Each frame's first.
            if wait == len(best):
                break
            (self._prediction,) = transducer.predict([self._prediction], [best[wait]])
            at, symbols = at + wait, 1 if wait else symbols + 1
            said[at] |= bool(model.spoken[best[wait]])
            if symbols == transducer.symbols_per_frame:
                at, symbols = at + 1, 0
        logits = np.concatenate(rows)
        # Measured from the best token, which may be a mark, and not from the blank.
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))
        return frames, said | (np.einsum("ft,t->f", odds, model.spoken) > _SPEECH_ODDS)
