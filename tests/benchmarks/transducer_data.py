"""What the small transducer learns from: aligned words, spliced and distorted anew for each step.

Two hours of speech are soon learnt by heart. So no sentence is heard twice, and the default
model's phone scores serve as a second target.
"""

import io
from collections import defaultdict
from typing import NamedTuple

import kaldi_native_fbank
import numba
import numpy as np
import sentencepiece

from streamdp.acoustic.frames import Frames, score_whole
from streamdp.audio.files import read_audio
from streamdp.language.lexicon.pronouncer import guesses
from tests.benchmarks.harness import RATE

BINS = 80
STRIDE, FIELD = 4, 9
"""In feature frames: from one encoder frame to the next, and what each one reads."""
PIECES = 160
FLOOR, PRIOR_FRAMES = -14.0, 50
"""The lowest log energy, and the weight of the corpus's mean in a stream's running mean."""
PHONE_LAG, PIECE_LAG = 24, 28
"""Feature frames that the encoder hears before it must name a phone, or a piece that has ended."""
TEMPERATURE = 2.0
_BOUNDARY = 1


class Recording(NamedTuple):
    speaker: str
    features: np.ndarray
    phones: np.ndarray
    """The teacher's probabilities, one row for two feature frames."""
    words: list[str]
    cuts: np.ndarray
    """The feature frames before, between and after the words."""
    spans: np.ndarray
    """Those of each word's first and last phone."""


class Example(NamedTuple):
    features: np.ndarray
    phones: np.ndarray
    """[encoder frames, 2, labels]"""
    pieces: np.ndarray
    due: np.ndarray
    """The encoder frame near which each piece belongs. No two share one."""


def speaker_of(utterance):
    return utterance.name.split("-")[0]


def filterbank(samples):
    """As sherpa-onnx computes it."""
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges = 0, False
    options.mel_opts.num_bins, options.mel_opts.high_freq = BINS, -400
    bank = kaldi_native_fbank.OnlineFbank(options)
    bank.accept_waveform(RATE, samples.tolist())
    bank.input_finished()
    return np.array([bank.get_frame(at) for at in range(bank.num_frames_ready)], np.float32)


def aligned(utterance, teacher):
    """With silence at its end, as a stream has when it is finished."""
    samples = np.pad(read_audio(utterance.path, RATE), (0, RATE // 4))
    features = filterbank(samples)
    frames = Frames.join(score_whole(teacher.acoustic.scorer("accurate"), samples))
    scores = frames.scores[frames.times[:, 1] > 1e-6][: len(features) // 2]
    words = utterance.text.split()
    known = teacher.pronouncer.known
    guessed = guesses([word for word in words if not known(word)], teacher.tokens)
    spelt = [(known(word) or guessed[word])[0].labels for word in words]
    states = np.array([0, *(s for each in spelt for p in (*each, _BOUNDARY) for s in (p, 0))][:-2])
    path = _best_path(scores, states)
    lasts = 2 * np.cumsum([len(each) + 1 for each in spelt]) - 3
    firsts = np.array([1, *lasts[:-1] + 4])
    spans = 2 * np.stack([path.searchsorted(firsts), path.searchsorted(lasts, "right")], 1)
    cuts = np.array([0, *2 * path.searchsorted(lasts[:-1] + 2), 2 * len(scores)])
    phones = np.exp((scores - scores.max(1, keepdims=True)) / TEMPERATURE)
    phones *= 0.75 / phones.sum(1, keepdims=True)
    phones[np.arange(len(path)), states[path]] += 0.25
    return Recording(speaker_of(utterance), features, phones, words, cuts, spans)


@numba.njit
def _best_path(scores, states):
    """Each frame's place in `states`, which are labels with a blank on either side."""
    steps = np.zeros((len(scores), len(states)), np.int8)
    best = np.full(len(states), -np.inf)
    best[0] = 0
    for frame in range(len(scores)):
        for at in range(len(states) - 1, -1, -1):
            for step in (1, 2):
                allowed = at >= step and states[at] != states[at - step]
                if allowed and best[at - step] > best[at]:
                    best[at], steps[frame, at] = best[at - step], step
            best[at] += scores[frame, states[at]]
    path, at = np.zeros(len(scores), np.int64), len(states) - 1
    for frame in range(len(scores) - 1, -1, -1):
        path[frame] = at
        at -= steps[frame, at]
    return path


def learn_pieces(recordings):
    """Numbered as in icefall's recipes."""
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(" ".join(one.words).upper() for one in recordings),
        model_writer=model,
        vocab_size=PIECES,
        character_coverage=1.0,
        user_defined_symbols=["<blk>", "<sos/eos>"],
        unk_id=2,
        bos_id=-1,
        eos_id=-1,
        num_threads=1,
        minloglevel=2,
    )
    return sentencepiece.SentencePieceProcessor(model_proto=model.getvalue())


class Splicer:
    """Makes one long stream of short runs of words, in voices that change every few seconds."""

    def __init__(self, recordings, pieces):
        self._random = np.random.default_rng(0)
        self.mean = np.concatenate([one.features for one in recordings]).clip(FLOOR).mean(0)
        self._spelt = {w: pieces.encode(w.upper()) for one in recordings for w in one.words}
        self._letters = np.array([len(pieces.id_to_piece(at)) for at in range(PIECES)])
        speakers = defaultdict(list)
        for one in recordings:
            speakers[one.speaker].append(one._replace(features=self._centred(one.features)))
        self._speakers = list(speakers.values())

    def example(self, frames):
        length, parts, pieces, ends, filled = frames * STRIDE + FIELD - STRIDE, [], [], [], 0
        while filled < length:
            features, phones, own, own_ends = self._voice(opening=not filled)
            parts.append((features, phones))
            pieces += own
            ends += list(own_ends + filled)
            filled += len(features)
        features, phones = map(np.concatenate, zip(*parts, strict=True))
        newest = np.arange(frames) * STRIDE + FIELD - 1
        phones = phones[(newest[:, None] - PHONE_LAG + (0, 2)).clip(0)]
        due, order = newest.searchsorted(np.array(ends) + PIECE_LAG), np.arange(len(ends))
        due = np.maximum.accumulate(due - order) + order
        kept = due < frames
        return Example(features[:length], phones, np.array(pieces)[kept], due[kept])

    def _centred(self, features):
        """Less the running mean, as the exported encoder computes it."""
        features = features.clip(FLOOR) - self.mean
        heard = np.arange(1, len(features) + 1, dtype=np.float32)[:, None]
        return features - features.cumsum(0) / (heard + PRIOR_FRAMES)

    def _voice(self, opening):
        random = self._random
        recordings = self._speakers[random.integers(len(self._speakers))]
        features, phones, pieces, ends, filled = [], [], [], [], 0
        while filled < 250:
            one, count = recordings[random.integers(len(recordings))], random.integers(1, 8)
            first = 0 if opening and not filled else random.integers(1 - count, len(one.words))
            first, last = max(first, 0), min(first + count, len(one.words))
            start, end = one.cuts[first], one.cuts[last]
            features.append(one.features[start:end])
            phones.append(one.phones[start // 2 : end // 2])
            for word, span in zip(one.words[first:last], one.spans[first:last], strict=True):
                letters = self._letters[self._spelt[word]].cumsum()
                pieces += self._spelt[word]
                ends += list(np.interp(letters, (1, letters[-1]), span) - start + filled)
            filled += end - start
        tempo = np.exp(random.uniform(-0.2, 0.2))
        places = np.arange(0, filled - 1, tempo)
        features = self._distorted(_between(np.concatenate(features), places))
        phones = np.concatenate(phones)[places.round().astype(int) // 2]
        return features, phones, pieces, np.array(ends) / tempo

    def _distorted(self, features):
        """Another vocal tract, microphone and room, with bands and moments left out."""
        random, bins = self._random, np.arange(BINS)

        def curve(knots, spread):
            heights = random.normal(0, spread, knots)
            return np.interp(bins, np.linspace(0, BINS - 1, knots), heights).astype(np.float32)

        shift = (random.uniform(-3.5, 3.5) + curve(5, 0.8)) * np.minimum(bins / 25 + 0.2, 1)
        features = _between(features.T, (bins + shift).clip(0, BINS - 1)).T
        features = features * random.uniform(0.8, 1.2) + curve(8, 0.4) + random.normal(0, 0.4)
        if random.random() < 0.25:
            power, echo = np.exp(features), random.uniform(0.02, 0.25)
            for delay in range(2, 14, 2):
                power[delay:] += np.exp(features[:-delay]) * echo ** (1 + delay / 8)
            features = np.log(power)
        if random.random() < 0.4:
            noise = random.standard_normal(features.shape, np.float32) * 0.6 + curve(6, 1.0)
            features = np.log(np.exp(features) + np.exp(noise + random.uniform(-5, -1)))
        for _ in range(2):
            low = random.integers(BINS)
            features[:, low : low + random.integers(13)] = 0
        for start in random.integers(len(features), size=len(features) // 80):
            features[start : start + random.integers(10)] = 0
        return features


def _between(rows, places):
    """The rows at fractional places."""
    below = places.astype(int).clip(max=len(rows) - 2)
    share = (places - below).astype(np.float32)[:, None]
    return rows[below] * (1 - share) + rows[below + 1] * share
