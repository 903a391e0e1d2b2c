import pytest

from streamdp.lattice.paths import best_path
from streamdp.lattice.result import simple
from streamdp.revision.transducer.passage import Heard, Passage
from streamdp.revision.transducer.seam import Seam


def passage(text):
    words = [Heard(w, at / 5, (at + 1) / 5, w, 1.0) for at, w in enumerate(text.split())]
    return Passage(simple(words), words)


@pytest.mark.parametrize(
    ("kept", "ahead", "heard", "expected"),
    [
        ("in a great", "number of", "a great number of poems", "number of poems"),
        ("in a great", "", "great number", "number"),
        ("and violence", "to which", "oh to which he", "to which he"),
        ("it was very", "very good", "very good indeed", "very good indeed"),
        ("the veins", "of the", "off the throat", "off the throat"),
        ("he said", "", "nothing more", "nothing more"),
    ],
)
def test_words_at_a_cut_are_said_once_unless_they_were_repeated(kept, ahead, heard, expected):
    seam = Seam.at(len(kept.split()) / 5, passage(f"{kept} {ahead}"))
    lattice, words = seam.without_repeats(passage(heard))
    names = [word.word for word in words]
    assert names == lattice.spell(lattice.arcs[best_path(lattice)]) == expected.split()
