import numpy as np
import pytest

from streamdp import InputError
from streamdp.training.corpus import read_corpus
from streamdp.training.scoring import Errors, word_errors
from tests.support import package


def test_word_errors_agree_with_jiwer():
    jiwer, rng = package("jiwer"), np.random.default_rng(0)
    for _ in range(200):
        said, heard = (" ".join(rng.choice(list("abc"), rng.integers(n, 9))) for n in (1, 0))
        theirs, ours = jiwer.process_words(said, heard), word_errors(said, heard)
        assert ours.total == theirs.substitutions + theirs.deletions + theirs.insertions
        assert ours.insertions - ours.deletions == theirs.insertions - theirs.deletions


def test_case_punctuation_and_markers_are_not_errors():
    assert word_errors("<s> Well, DON’T go. </s>", "well don't go") == Errors(3)


def test_a_corpus_pairs_ids_with_files_in_any_subfolder(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("a.WAV", "a.txt", "sub/b.1.flac"):
        (tmp_path / name).touch()
    (tmp_path / "text").write_text("a\tone  two\r\n\r\nb.1", encoding="utf-16")
    found = [(one.name, one.path.name, one.text) for one in read_corpus(tmp_path)]
    assert found == [("a", "a.WAV", "one two"), ("b.1", "b.1.flac", "")]


@pytest.mark.parametrize(
    ("lines", "message"),
    [("a x\nb y", "line 2: no recording"), ("a x\na y", "listed twice"), ("", "no recordings")],
)
def test_a_bad_index_is_refused_with_its_line(tmp_path, lines, message):
    (tmp_path / "a.wav").touch()
    (tmp_path / "text").write_text(lines)
    with pytest.raises(InputError, match=message):
        read_corpus(tmp_path)
