import pytest

from streamdp import InputError
from streamdp.training.corpus import read_corpus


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


def test_a_name_that_two_subfolders_have_needs_its_folder(tmp_path):
    for speaker in "ann", "bob":
        (tmp_path / speaker).mkdir()
        (tmp_path / speaker / "1.wav").touch()
    (tmp_path / "text").write_text("1 yes")
    with pytest.raises(InputError, match=r"line 1: '1' could be .*ann.* or .*bob"):
        read_corpus(tmp_path)
    (tmp_path / "text").write_text("bob/1 yes\nann/1.wav no")
    assert [one.path.parent.name for one in read_corpus(tmp_path)] == ["bob", "ann"]
