"""Scores from a client's own CTC model, as frames for the search.

Bytes do not show their shape, but a row of probabilities sums to one. That is how a wrong scale,
width, type or orientation is caught, and often named.
"""

from collections.abc import Iterator

import numpy as np

from streamdp.acoustic.frames import Block, Frames, regular_times
from streamdp.acoustic.scores.columns import Columns
from streamdp.acoustic.scores.files import NPY_SIGNATURE
from streamdp.errors import InputError
from streamdp.events import Notice
from streamdp.kernels.compiling import Flags, Floats
from streamdp.language.tokens import Tokens
from streamdp.options import Scale, ScoresInput

_BLOCK_FRAMES = 128
_LEAST_SUM, _MOST_SUM = 0.5, 1.8
"""What a frame's probabilities may sum to. It allows for pruning, and for rounding to nats."""
_LEAST_EVIDENCE, _MOST_EVIDENCE = 8, 32
"""A stream's first frames show why it is wrong, so an error waits for a few of them."""
_BLANK_FRAMES = 100
"""A CTC model's best label is the blank well within this many frames."""
_LEAST_BLANK_FRAMES = 20
"""Shorter input says too little about the blank."""
_DTYPES = {"float32": "<f4", "float16": "<f2"}


class ScoreReader:
    """The iterators work as they are consumed. An error comes after the good frames before it."""

    def __init__(self, spec: ScoresInput, tokens: Tokens, frame_seconds: float) -> None:
        self._spec, self._tokens = spec, tokens
        self._frame_seconds = spec.frame_seconds or frame_seconds
        self._columns = Columns(spec, tokens)
        self._notices = self._columns.notices
        self._width = len(self._columns.names)
        self._dtype = np.dtype(_DTYPES[spec.dtype])
        self._frames = 0
        self._held = b""
        self._opening = b""
        self._fault: InputError | None = None
        self._wins = np.zeros(self._width, np.int64)

    @property
    def seconds(self) -> float:
        return self._frames * self._frame_seconds

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def feed(self, data: bytes | np.ndarray) -> Iterator[Block]:
        if isinstance(data, np.ndarray):
            return self._blocks(self._as_rows(data))
        return self._feed_bytes(bytes(data))

    def finish(self) -> Iterator[Block]:
        held, self._held = self._held, b""
        if self._fault:
            raise self._explained_fault()
        if held:
            raise InputError(
                f"the scores end {len(held)} bytes into frame {self._frames}; a frame is "
                f"{self._width} {self._spec.dtype} values, so check `tokens` and `dtype`"
            )
        if _LEAST_BLANK_FRAMES <= self._frames < _BLANK_FRAMES:
            self._judge_blank()
        yield from ()

    def _as_rows(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind != "f":
            raise InputError(f"scores must be floats, not {array.dtype}")
        rows = array[None] if array.shape == (self._width,) else array
        if rows.ndim == 3 and 1 in rows.shape[:2]:  # A batch of one, before or after time.
            rows = rows.reshape(rows.shape[0] * rows.shape[1], rows.shape[2])
        if rows.ndim == 2 and rows.shape[1] == self._width:
            return rows
        cure = "give the `tokens` of the model that made them"
        if rows.ndim > 2:
            cure = "send one utterance at a time"
        elif rows.ndim == 2 and len(rows) == self._width:
            cure = "they look transposed"
        raise InputError(
            f"the scores have shape {array.shape}, but (frames, {self._width}) is needed; {cure}"
        )

    def _feed_bytes(self, data: bytes) -> Iterator[Block]:
        frame_bytes = self._width * self._dtype.itemsize
        self._opening += data[: _MOST_EVIDENCE * frame_bytes - len(self._opening)]
        if not self._fault:
            data = self._held + data
            count = len(data) // frame_bytes
            self._held = data[count * frame_bytes :]
            rows = np.frombuffer(data, self._dtype, count * self._width).reshape(-1, self._width)
            try:
                if self._opening.startswith(NPY_SIGNATURE):
                    raise InputError("these bytes are a .npy file; send only its array's values")
                yield from self._blocks(rows)
            except InputError as error:
                self._held, self._fault = b"", error
        if self._fault and len(self._opening) >= _LEAST_EVIDENCE * frame_bytes:
            raise self._explained_fault()

    def _explained_fault(self) -> InputError:
        """Look for another reading of the first bytes under which the frames sum to one."""
        fault, self._fault = self._fault, None
        assert fault
        frames = max(_LEAST_EVIDENCE, self._frames + 1)
        evidence = self._opening[: frames * self._width * self._dtype.itemsize]
        for name, dtype in _DTYPES.items():
            values = np.frombuffer(evidence[: len(evidence) // 4 * 4], dtype)
            width = _find_width(values, self._spec.scale, self._width)
            if width and name != self._spec.dtype:
                return InputError(f"the scores look like {name}; set `dtype` to that")
            if width and width != self._width:
                return InputError(
                    f"the scores look like shape (frames, {width}), but (frames, {self._width}) "
                    "is needed; give the `tokens` of the model that made them"
                )
        return fault

    def _blocks(self, rows: np.ndarray) -> Iterator[Block]:
        for start in range(0, len(rows), _BLOCK_FRAMES):
            block = rows[start : start + _BLOCK_FRAMES]
            log_probs, fits = _normalise(block, self._spec.scale)
            good = len(fits) if fits.all() else int(fits.argmin())
            if good:
                yield Block(self._to_frames(log_probs[:good]), good)
            if good < len(block):
                raise InputError(f"frame {self._frames} of the scores {self._misfit(block[good])}")

    def _to_frames(self, log_probs: Floats) -> Frames:
        self._watch_blank(log_probs[: max(0, _BLANK_FRAMES - self._frames)])
        scores = self._columns.to_model(log_probs)
        best = scores.argmax(axis=1)
        # A frame that allows only tokens which the model lacks must not end every hypothesis.
        hopeless = np.isneginf(scores[np.arange(len(best)), best])
        scores[hopeless, self._tokens.blank] = 0
        speech = (best != self._tokens.blank) & (best != self._tokens.boundary) & ~hopeless
        times = regular_times(self._frames, len(scores), self._frame_seconds)
        self._frames += len(scores)
        return Frames(scores, times, speech)

    def _watch_blank(self, log_probs: Floats) -> None:
        if not len(log_probs):
            return
        self._wins += np.bincount(log_probs.argmax(axis=1), minlength=self._width)
        if self._frames + len(log_probs) == _BLANK_FRAMES:
            self._judge_blank()

    def _judge_blank(self) -> None:
        """When columns are shifted, another frequent token takes the blank's, so it still wins
        some frames. Some models fill their pauses with the word boundary, so that needs more."""
        blank, usual = self._columns.blank, int(self._wins.argmax())
        at_edge, most = usual in (0, self._width - 1), self._wins[usual]
        lead = 10 if usual == self._columns.boundary and not at_edge else 2
        if most > lead * self._wins[blank] and most > self._wins.sum() / (4 if at_edge else 2):
            message = f"the blank should be column {blank}, but column {usual} behaves like it"
            self._notices.append(Notice("blank", message + "; check `tokens` and `blank`"))

    def _misfit(self, row: np.ndarray) -> str:
        if np.isnan(row).any() or np.isposinf(row).any():
            return "has NaN" if np.isnan(row).any() else "has +inf"
        if np.isneginf(row).all():
            return "is all -inf"
        scales: tuple[Scale, ...] = ("probs", "log_probs", "logits")
        likely = next((scale for scale in scales if _normalise(row[None], scale)[1][0]), "logits")
        message = f"does not fit `scale` {self._spec.scale}: it looks like {likely}"
        if likely == "logits":
            message += f", unless the scores are transposed or not (frames, {self._width})"
        return message


def _normalise(rows: np.ndarray, scale: Scale) -> tuple[Floats, Flags]:
    """Log-probabilities that sum to one, and whether each row is what `scale` says."""
    with np.errstate(all="ignore"):
        values = rows.astype(np.float32, order="C")
        logs = np.log(values) if scale == "probs" else values
        peak = logs.max(axis=1, keepdims=True)
        logs = logs - peak
        rest = np.log(np.exp(logs).sum(axis=1, keepdims=True))
        if scale == "logits":
            are_probs = (values.min(axis=1) >= 0) & (np.abs(values.sum(axis=1) - 1) < 0.01)
            return logs - rest, np.isfinite(peak[:, 0]) & ~are_probs
        total = np.exp(peak + rest)[:, 0]
        return logs - rest, (total > _LEAST_SUM) & (total < _MOST_SUM)


def _find_width(values: np.ndarray, scale: Scale, expected: int) -> int | None:
    """The width at which the rows come closest to summing to one, if they all do."""
    if scale == "logits" or len(values) < 6:
        return None
    with np.errstate(all="ignore"):
        values = values.astype(np.float64)
        sums = np.cumsum(values if scale == "probs" else np.exp(values))
        widths = np.flatnonzero(np.abs(sums[: len(sums) // 3] - 1) < 0.02) + 1
        # The running sum reaches a whole number at the end of each row.
        ends = (sums[width - 1 :: width] for width in widths)
        errors = [np.abs(np.diff(end, prepend=0) - 1).max().round(5) for end in ends]
    fits = [(e, abs(w - expected), int(w)) for e, w in zip(errors, widths, strict=True) if e < 0.02]
    return min(fits)[2] if fits else None
