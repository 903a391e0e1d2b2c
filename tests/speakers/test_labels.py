"""Made-up voices: a direction for each person, under as much noise as real words have."""

import pickle

import numpy as np
import pytest

from streamdp.events import Final, Word, relabelled
from streamdp.options import AudioInput, StreamOptions
from streamdp.speakers.labeller import Labeller

WIDTH, WORD_SECONDS = 128, 0.3


def talk(segments, seed=0, offset=0.0, likeness=0.0):
    """Each segment is its words' speakers. Gives finals with their frames."""
    random, now = np.random.default_rng(seed), 0.0
    people = (1 - likeness) ** 0.5 * random.normal(size=(9, WIDTH))
    people += likeness**0.5 * random.normal(size=WIDTH)
    for number, speakers in enumerate(segments):
        starts = now + WORD_SECONDS * np.arange(len(speakers))
        vectors = people[speakers] + 2.2 * random.normal(size=(len(speakers), WIDTH))
        words = [Word("so", at, at + WORD_SECONDS, written="so") for at in starts + offset]
        now, reason = starts[-1] + 1, "end" if number == len(segments) - 1 else "pause"
        final = Final(number, starts[0], now, "", words, [], reason, now)
        yield final, [(starts + 0.1, vectors.astype(np.float32))]


def labeller(**options):
    return Labeller(StreamOptions(input=AudioInput(rate=16000), **{"speakers": True, **options}))


def labels(segments, likeness=0.0, **options):
    one, heard = labeller(**options), talk(segments, 0, options.get("offset", 0), likeness)
    finals = relabelled([one.labelled(*each) for each in heard])
    return np.array([word.speaker for final in finals for word in final.words])


@pytest.mark.parametrize("relabel", [False, True])
@pytest.mark.parametrize("people", [1, 2, 5])
def test_people_are_numbered_in_order_of_appearance(people, relabel):
    segments = [[turn % people] * 16 for turn in range(80)]
    found = labels(segments, relabel=relabel, offset=1000.0)
    assert (found == np.concatenate(segments)).mean() > 0.98 and found.max() == people - 1


@pytest.mark.parametrize("relabel", [False, True])
def test_a_change_without_a_pause_is_found_at_its_word(relabel):
    segments = [[0] * 30, [1] * 30, *([0] * count + [1] * 11 for count in range(7, 17))]
    assert (labels(segments, relabel=relabel) != np.concatenate(segments)).sum() <= 3


def test_the_whole_recording_mends_a_first_turn_that_was_too_short_to_tell():
    segments = [[0] * 30, [1] * 3, [0] * 20, [1] * 30]
    assert labels(segments)[30:33].tolist() == [0, 0, 0]
    assert labels(segments, relabel=True).tolist() == np.concatenate(segments).tolist()


@pytest.mark.parametrize("relabel", [False, True])
def test_there_are_never_more_speakers_than_were_said_to_be(relabel):
    assert set(labels([[turn % 5] * 16 for turn in range(30)], speakers=3, relabel=relabel)) == {
        0,
        1,
        2,
    }


@pytest.mark.parametrize("relabel", [False, True])
def test_a_stray_voice_does_not_make_two_of_a_known_number_one(relabel):
    segments = [*([turn % 2] * 20 for turn in range(10)), [2] * 5, [0] * 20, [1] * 20]
    heard = [*talk(segments, likeness=0.4)]
    heard[10][1][0][1][:] = np.random.default_rng(1).normal(size=WIDTH)
    one = labeller(speakers=2, relabel=relabel)
    finals = relabelled([one.labelled(*each) for each in heard])
    assert [final.words[9].speaker for final in finals[:10] + finals[11:]] == [0, 1] * 6


def test_a_known_number_parts_voices_that_would_pass_for_one():
    segments = [[turn % 2] * 20 for turn in range(20)]
    assert labels(segments, 0.7, relabel=True).max() == 0
    assert (
        labels(segments, 0.7, relabel=True, speakers=2) == np.concatenate(segments)
    ).mean() > 0.9


def test_a_person_keeps_their_number_through_a_long_absence_in_flat_memory():
    one, sizes = labeller(), []
    for each in talk([[0] * 40, *([1 + turn % 2] * 100 for turn in range(120)), [0] * 20]):
        final = one.labelled(*each)
        sizes.append(len(pickle.dumps(one)))
    assert {word.speaker for word in final.words} == {0} and sizes[-1] < 1.05 * sizes[20]


@pytest.mark.parametrize("people", [True, 1, 4])
def test_a_single_word_has_a_speaker(people):
    assert labels([[3]], speakers=people, relabel=True).tolist() == [0]
