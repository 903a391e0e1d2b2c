"""Transducers made of random tables, and their decoding by trying every alignment."""

import re
import zlib
from collections import defaultdict

import numpy as np

from streamdp.acoustic.frames import Prediction
from streamdp.language.network import OTHER_WORD, Network, no_language_model
from streamdp.language.text.scripts import word_units
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.search.transducer.search import TransducerSearch


class Table:
    """Its logits are a frame plus a random vector for each context. The blank is token 0."""

    compiled = None

    def __init__(self, size, history, symbols_per_frame=1, spread=1.5, durations=0):
        self.history, self.symbols_per_frame = history, symbols_per_frame
        self._size, self._spread, self.durations = size + durations, spread, durations

    def after(self, tokens):
        seen = tokens if self.history is None else tokens[-self.history :]
        random = np.random.default_rng(zlib.crc32(bytes(seen)))
        return Prediction(self._spread * random.standard_normal(self._size, np.float32), seen)

    def start(self):
        return self.after(())

    def predict_each(self, before, tokens):
        return [self.after((*b.state, token)) for b, token in zip(before, tokens, strict=True)]

    def join(self, frames, vectors):
        return frames + vectors


class Unlimited(TransducerSearch):
    most_active = 50_000


def text_tokens(pieces):
    return Tokens(["<blk>", *pieces], 0, None, "pieces").as_text()


def network_of(tokens, lm=None):
    lm = lm or no_language_model()
    return Network.build(lm, [_ways(tokens, word) for word in lm.words])


def _ways(tokens, word):
    if word == OTHER_WORD:
        return [Pronunciation((tokens.text.other_label,))]
    return [] if word.startswith("<") else list(map(Pronunciation, tokens.spell(word)))


def token_scores(table, frames, combine):
    """Of every sequence of tokens, with the scores of its alignments combined."""
    paths = {(): [0.0]}
    for frame in frames:
        done = defaultdict(list)
        for left in reversed(range(table.symbols_per_frame)):
            longer = defaultdict(list) if left else done
            for tokens, scores in paths.items():
                logits = np.float64(frame + table.after(tokens).vector)
                log_probs = logits - np.logaddexp.reduce(logits)
                done[tokens] += [score + log_probs[0] for score in scores]
                for token in range(1, len(log_probs)):
                    longer[(*tokens, token)] += [score + log_probs[token] for score in scores]
            paths = longer
    return {tokens: combine(scores) for tokens, scores in paths.items()}


def timed_token_scores(table, frames, combine):
    """The same for a table with durations, by recursion over every choice."""
    found = defaultdict(list)

    def go_on(tokens, frame, in_frame, score):
        if frame >= len(frames):
            return found[tokens].append(score)
        logits = np.float64(frames[frame] + table.after(tokens).vector)
        by_token, by_duration = (
            part - np.logaddexp.reduce(part) for part in np.split(logits, [-table.durations])
        )
        moving = dict(enumerate(by_duration[2:], 2)) | {1: np.logaddexp(*by_duration[:2])}
        for token, log_prob in enumerate(by_token):
            may_stay = token and in_frame + 1 < table.symbols_per_frame
            for count, lasting in enumerate(by_duration) if may_stay else moving.items():
                said = (*tokens, token) if token else tokens
                go_on(said, frame + count, 0 if count else in_frame + 1, score + log_prob + lasting)

    go_on((), 0, 0, 0.0)
    return {key: combine(each) for key, each in found.items()}


def words_of(names, tokens):
    text = "".join(names[token] for token in tokens).replace("▁", " ")
    return tuple(word_units(re.sub(r"[,.。]", "", text).lower()))


def sentence_scores(names, by_tokens):
    """The best of the sequences that spell each sentence."""
    best = defaultdict(lambda: -np.inf)
    for tokens, score in by_tokens.items():
        words = words_of(names, tokens)
        best[words] = max(best[words], score)
    return dict(best)
