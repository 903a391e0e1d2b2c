"""The alignment and the guard, on scores made up for the purpose."""

import itertools

import numpy as np
import pytest

from streamdp.acoustic.frames import regular_times
from streamdp.language.tree import Pronunciation
from streamdp.revision.moonshine.alignment import WordNetwork, frame_fits
from streamdp.revision.moonshine.formatting import in_usual_spelling
from streamdp.revision.moonshine.reconcile import Candidate, reconcile
from streamdp.revision.shares import as_spelt


def fit_by_brute_force(labels, fits):
    """The best of all ways to give each frame a label or none, that spell `labels`."""
    blank = fits.shape[1] - 1
    return max(
        (
            fits[range(len(fits)), path].sum()
            for path in map(list, itertools.product({*labels, blank}, repeat=len(fits)))
            if [label for label, _ in itertools.groupby(path) if label != blank] == labels
        ),
        default=-np.inf,
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_best_path_is_the_best_of_all(seed):
    random = np.random.default_rng(seed)
    fits = -random.random((6, 5), np.float32) * 9
    firsts = [random.integers(0, 2, size).tolist() for size in (1, 2)]
    seconds = [random.integers(2, 4, size).tolist() for size in (2, 3)]
    weights = -random.random(2)
    network = WordNetwork()
    middle, end = network.node(1), network.node(2)
    for number in 0, 1:
        network.add(0, middle, [Pronunciation(tuple(firsts[number]))], weights[number], number)
        network.add(middle, end, [Pronunciation(tuple(seconds[number]))], 0.0, number)
    scores = {
        (a, b): weights[a] + fit_by_brute_force(firsts[a] + seconds[b], fits)
        for a, b in itertools.product((0, 1), repeat=2)
    }
    score, steps = network.best_path(fits, end)
    assert score == pytest.approx(max(scores.values()), abs=1e-3)
    assert scores[steps[0].tag, steps[1].tag] == pytest.approx(score, abs=1e-3)


def units(reviser, text):
    pieces = [f" {word}" for word in text.split()]
    return reviser.reader.units(pieces, [-0.1] * len(pieces), {})[1]


def reconciled(reviser, said, second, first=None, bonuses=None):
    """When the first pass's scores clearly show `said`, with three frames for each label."""
    sentences = [units(reviser, text) for text in (said, second, first or said)]
    ways, rows = reviser.reader.ways_of(sentences, {}), [0] * 40
    for unit in sentences[0]:
        rows += [each for label in ways[unit.readings[0][0]][0].labels for each in (label, 0, 0)]
    scores = np.log(np.eye(len(reviser.tokens.names), dtype=np.float32)[rows + [0] * 40] + 1e-6)
    fits, times = frame_fits(scores, reviser.tokens), regular_times(0, len(scores), 0.02)
    candidates = [Candidate("", sentences[1], 0.0)]
    return reconcile(candidates, sentences[2], bonuses or {}, ways, fits, times)[0]


def written(words):
    return " ".join(word.written for word in words if word.written)


@pytest.mark.parametrize(
    ("said", "second", "expected"),
    [
        ("we sell sea shells", "We sell see shells.", "We sell see shells."),
        ("he could wait", "He could wake.", "He could wake."),
        ("", "Thank you for watching!", ""),
        ("please call me", "Please call me. Please call me. Please call me.", "Please call me."),
        ("he had paced up and down waiting", "He had.", "He had paced up and down waiting."),
        ("it is late nobody came back home", "", "it is late nobody came back home"),
    ],
    ids=["same", "near", "invented", "repeated", "cut short", "dropped"],
)
def test_the_first_pass_wins_only_where_it_clearly_heard_otherwise(reviser, said, second, expected):
    assert written(reconciled(reviser, said, second)) == expected


def test_a_phrase_that_the_first_pass_heard_wins_a_tie(reviser):
    words = reconciled(
        reviser, "the whether is fine", "The weather, is fine.", None, {"whether": 3}
    )
    assert written(words) == "The whether, is fine."


@pytest.mark.parametrize(
    ("said", "second"),
    [
        ("in twenty twenty two", "in 2022."),
        ("in two thousand twenty two", "in 2022."),
        ("five million dollars", "$5 million"),
        ("five million yen", "¥5 million"),
        ("twelve percent mister lee said", "12%, Mr. Lee said."),
        ("three to four well known", "3-4 well-known"),
    ],
)
def test_written_words_are_read_as_they_were_said_and_timed_in_order(reviser, said, second):
    words = reconciled(reviser, said, second)
    assert (" ".join(word.word for word in words), written(words)) == (said, second)
    times = [time for word in words for time in (word.start, word.end)]
    assert times == sorted(times) and times[0] == pytest.approx(0.8)


def test_audio_that_is_too_short_for_the_words_still_has_a_result(reviser):
    assert len(reconciled(reviser, "go", "go " + "unbelievable " * 30)) == 1


def test_a_phrase_keeps_the_users_spelling_and_the_punctuation_around_it(reviser):
    words = reconciled(reviser, "the twenty one pilots sang", '"The 21 pilots," sang')
    spelt = ["the", "Twenty", "One", "PILOTS", "sang"]
    assert as_spelt(words, spelt) == ['"The', "Twenty", "One", 'PILOTS,"', "sang"]


def test_an_old_or_british_spelling_gives_way_only_to_what_the_first_pass_heard(reviser):
    heard = {"meters", "today", "for", "well", "known"}
    found = [
        in_usual_spelling(u, heard) for u in units(reviser, "Metres, to-day four well-known colour")
    ]
    assert [unit.written for unit in found] == ["Meters,", "today", "four", "well-known", "colour"]
