"""With `endpoint: "auto"`, decides how long a pause must last, from the speech before it.

Each pause is judged once, when it has lasted `SHORTEST_SECONDS`. A judgement reads only frames and
samples up to that moment, so neither the pace of input nor the partials can change it.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.kernels.steps import Steps
from streamdp.language.grammar.compiled import CompiledGrammar
from streamdp.options import Eagerness
from streamdp.recognition.grouping import levelled
from streamdp.recognition.history import SampleHistory
from streamdp.recognition.stretch import OpenStretch
from streamdp.revision.interface import Ending, Listener
from streamdp.vocabulary.choice import Vocabulary
from streamdp.writing.fillers import ENGLISH_HESITATIONS
from streamdp.writing.settling import is_unfinished

SHORTEST_SECONDS, LONGEST_SECONDS = 0.3, 2.0
UNSURE_SECONDS = 0.8
"""The pause where nothing speaks for or against an end, as when a grammar allows both."""
HEARD_SECONDS = 4.0
"""The second pass hears this much of the speech before a pause."""
LEANINGS: dict[Eagerness, float] = {"low": -1.0, "medium": 0.0, "high": 1.0}
"""Added to the log-odds that the turn is over."""
_DOUBT = (-2.0, 0.0), (LONGEST_SECONDS, 1.2)
"""The log-odds of speech that sounds unfinished, and the pauses that end it all the same."""
_SAME_PAUSE_SECONDS = 0.12
"""When provisional frames are scored again, the end of speech may move by this much."""
_BEFORE_SECONDS = 0.3
_QUIET_SAMPLES, _QUIET_REPEATS = 960, 3
"""The end of the pause is repeated, since the second pass judges better after a longer one."""
WORD_WEIGHTS = 1.83, 0.87
"""Without a second pass: a constant, and the weight of the language model's log-probability of an
ending. They were fitted on training speech by `tests/benchmarks/turns.py fit`."""


class TurnJudge:
    def __init__(
        self, listener: Listener | None, history: SampleHistory | None, since: float
    ) -> None:
        """With a second pass, `history` is for this judge alone, and has the samples `since`."""
        self._listener, self._history, self._since = listener, history, since
        self._judged: dict[float, float] = {}
        """When each recent pause began, and how long it must last."""

    def pause_after(self, last_speech: float) -> float | None:
        """How long the pause that began then must last. None if it has yet to be judged."""
        same = (began for began in self._judged if abs(last_speech - began) < _SAME_PAUSE_SECONDS)
        return self._judged.get(next(same, math.nan))

    def forget(self, now: float) -> None:
        """No pause that is still to be judged began long before `now`."""
        for began in [began for began in self._judged if began < now - 2 * LONGEST_SECONDS]:
            del self._judged[began]
        if self._history:
            self._history.forget(now - HEARD_SECONDS - LONGEST_SECONDS)

    def judge(
        self,
        current: OpenStretch,
        tail: Frames,
        turn_start: float,
        last_speech: float,
        eagerness: Eagerness,
    ) -> Steps[None]:
        """`tail` has the frames that `current` lacks, up to the moment of judgement."""
        vocabulary, now = current.vocabulary, float(tail.times[-1, 1])
        words = [word.word for word in current.guess(tail, now)[0]]
        if vocabulary.grammar:
            seconds = _under_grammar(words, vocabulary.grammar)
        else:
            ending = yield from self._second_opinion(current.kept + tail, turn_start, now)
            seconds = _in_free_speech(words, ending, vocabulary, LEANINGS[eagerness])
        self._judged[last_speech] = seconds

    def _second_opinion(
        self, frames: Frames, turn_start: float, now: float
    ) -> Steps[Ending | None]:
        start = max(turn_start, self._since, now - HEARD_SECONDS)
        if not (self._listener and self._history) or now - start <= SHORTEST_SECONDS:
            return None
        if frames.times[0, 0] <= start + _BEFORE_SECONDS:  # Silence makes it drop whole sentences.
            start = max(start, float(frames.times[frames.speech.argmax(), 0]) - _BEFORE_SECONDS)
        samples = levelled(self._history.between(start, now), start, frames)
        quiet = np.tile(samples[-_QUIET_SAMPLES:], _QUIET_REPEATS)
        return (yield from self._listener.ending(np.concatenate((samples, quiet))))


def log_odds(evidence: Sequence[float], weights: Sequence[float]) -> float:
    """The log-odds that the turn is over."""
    return float(np.dot(weights, (1.0, *evidence)))


def _in_free_speech(
    heard: Sequence[str], ending: Ending | None, vocabulary: Vocabulary, leaning: float
) -> float:
    # The second pass's words are the better, but they may be in digits.
    is_spelt = ending and not any(map(str.isdigit, ending.words[-1]))
    words = ending.words if ending and is_spelt else heard
    is_english = ending.is_english if ending else vocabulary.usage is not None
    if is_english and words and (is_unfinished(words) or words[-1] in ENGLISH_HESITATIONS):
        return LONGEST_SECONDS
    if ending:
        odds = leaning + log_odds(ending.evidence, ending.weights)
    elif words and vocabulary.lm:
        odds = leaning + log_odds([vocabulary.ending_log_prob(words)], WORD_WEIGHTS)
    else:
        return UNSURE_SECONDS
    return SHORTEST_SECONDS if odds >= 0 else float(np.interp(odds, *_DOUBT))


def _under_grammar(words: Sequence[str], grammar: CompiledGrammar) -> float:
    may_end, may_go_on = grammar.continuations(words)
    if not words or may_end == may_go_on:
        return UNSURE_SECONDS
    return SHORTEST_SECONDS if may_end else LONGEST_SECONDS
