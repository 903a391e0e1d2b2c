import random

import pytest

from streamdp.language.automaton import NO_STATE, follow
from streamdp.language.boost import Step, compile_boost


def gains(phrases, sentence):
    """The running total after each word, and after the sentence's end."""
    boost, _ = compile_boost([Step(word, gain, 0.0) for word, gain in p] for p in phrases)
    state, totals = 0, [0.0]
    for word in sentence:
        gain, after = follow(boost, state, word)
        if after == NO_STATE:
            gain, after = boost.final_log_prob[state], 0
        state = after
        totals.append(totals[-1] + gain)
    return [*totals[1:], totals[-1] + boost.final_log_prob[state]]


def test_a_phrase_gains_word_by_word_and_a_half_matched_one_keeps_nothing():
    phrase = [(1, 3.0), (2, 2.0), (3, 1.0)]
    assert gains([phrase], [1, 2, 3, 9]) == [3, 5, 6, 6, 6]
    assert gains([phrase], [1, 2, 9]) == [3, 5, 0, 0]
    assert gains([phrase], [1, 2]) == [3, 5, 0]
    assert gains([phrase], [1, 1, 2, 3]) == [3, 3, 5, 6, 6]


def test_a_phrase_inside_a_half_matched_one_keeps_its_own_gain():
    phrases = [[(1, 3.0), (2, 2.0), (3, 1.0)], [(2, 4.0)], [(1, 3.0)]]
    assert gains(phrases, [1, 2, 9])[-1] == 7


def test_a_negative_gain_is_charged_only_for_the_whole_phrase():
    assert gains([[(1, -2.0), (2, -2.0)]], [1, 9, 1, 2]) == [0, 0, 0, -4, -4]


def earned(totals, words):
    """By the last word: the longest phrase that it ends, less what that has earned already."""
    for start in range(len(words)):
        if (phrase := words[start:]) in totals:
            return totals[phrase] - sum(earned(totals, phrase[:n]) for n in range(1, len(phrase)))
    return 0


def test_a_sentence_keeps_only_what_its_whole_phrases_earn():
    rng = random.Random(2)
    for _ in range(300):
        keys = {tuple(rng.choices(range(3), k=rng.randint(1, 4))) for _ in range(rng.randint(1, 5))}
        phrases = [[(word, rng.uniform(-1, 5)) for word in key] for key in keys]
        totals = {key: sum(g for _, g in phrase) for key, phrase in zip(keys, phrases, strict=True)}
        sentence = tuple(rng.choices(range(4), k=12))
        expected = sum(earned(totals, sentence[:end]) for end in range(1, 13))
        assert gains(phrases, sentence)[-1] == pytest.approx(expected, abs=1e-3)
