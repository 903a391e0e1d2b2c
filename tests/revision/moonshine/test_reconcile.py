"""The alignment and the guard, on scores made up for the purpose."""

import itertools

import numpy as np
import pytest

from streamdp.acoustic.frames import regular_times
from streamdp.language.hints import PHRASE_BONUS, Hint, Hints
from streamdp.language.tree import Pronunciation
from streamdp.revision.moonshine.corrections import by_phrases, recounted
from streamdp.revision.moonshine.formatting import in_usual_spelling
from streamdp.revision.moonshine.reconcile import Candidate, reconcile
from streamdp.revision.shares import as_spelt
from streamdp.search.forced import Choices, frame_fits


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
    network = Choices()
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


def reconciled(reviser, said, second, first=None, bonuses=None, favoured=None):
    """When the first pass's scores clearly show `said`, with three frames for each label."""
    sentences = [units(reviser, text) for text in (said, second, first or said, favoured or "")]
    ways, rows = reviser.reader.ways_of(sentences, {}), [0] * 40
    for unit in sentences[0]:
        rows += [each for label in ways[unit.readings[0][0]][0].labels for each in (label, 0, 0)]
    scores = np.log(np.eye(len(reviser.tokens.names), dtype=np.float32)[rows + [0] * 40] + 1e-6)
    fits, times = frame_fits(scores, reviser.tokens), regular_times(0, len(scores), 0.02)
    candidates = [Candidate("", sentences[1], 0.0)]
    candidates += recounted(candidates[0])
    others = [Candidate("", sentences[3], 5.0)] * bool(favoured)
    return reconcile(candidates, sentences[2], bonuses or {}, ways, fits, times, others)[0]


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
    ("first", "second"),
    [
        ("andy", "Thank you."),
        ("joe joe joe", "So so so."),
        ("we see ann here", "We see lots of it here."),
    ],
)
def test_a_phrase_never_repeats_or_takes_the_place_of_unlike_words(reviser, first, second):
    bonuses = dict.fromkeys(("andy", "joe", "ann"), 5.5)
    assert not bonuses.keys() & {
        word.word for word in reconciled(reviser, first, second, None, bonuses)
    }


def test_a_search_that_a_phrase_led_astray_gives_nothing_but_the_phrase(reviser):
    said, bonuses = "please ask kristin to call", {"kristin": 5.5, "isa": 5.5}
    second = "Please ask christen to call."
    for favoured, expected in ("Isa Isa Isa", second), ("Peas ask Kristin to", None):
        words = reconciled(reviser, said, second, second, bonuses, favoured)
        assert written(words) == (expected or "Please ask Kristin to call.")


def test_a_made_up_spelling_is_offered_the_phrase_that_is_spelt_like_it(reviser):
    hints = Hints(Hint((name,), (name.lower(),), PHRASE_BONUS) for name in ("Monseigneur", "Maid"))
    best = Candidate("", units(reviser, "Ask Mossignor, he said"), 0.0)
    (found,) = by_phrases(best, hints, reviser.lm)
    assert [unit.written for unit in found.sentence.units] == ["Ask", "Monseigneur,", "he", "said"]


@pytest.mark.parametrize("second", ["1222225.", "12222225.", "One, two, two, two, two, five."])
def test_a_repeated_digit_keeps_its_count(reviser, second):
    said = "one two two two two two five"
    assert " ".join(word.word for word in reconciled(reviser, said, second)) == said


def test_a_short_word_keeps_its_own_pronunciations_beside_those_of_its_letters(reviser):
    ways = reviser.reader.ways_of([units(reviser, "two us")], {})
    for word in ways:
        assert set(reviser.reader._pronouncer.known(word)) <= set(ways[word])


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
