import os
import shutil
import sys
from pathlib import Path

import pytest

from streamdp.cli import decode
from streamdp.errors import InputError
from streamdp.events import Final, Word
from tests.support import DATA


@pytest.fixture
def run(streamdp, tmp_path, monkeypatch):
    """Runs `streamdp decode ...` among a.flac, b.flac and old/a.flac. Each of them says hello."""

    def engine(recording):
        yield Final(0, 0, 1, "hello", [Word("hello", 0, 1, written="Hello.")], [], "end", 1)
        if recording.fields.get("beam"):
            raise InputError("the rest is damaged")

    monkeypatch.setattr(decode, "_local", lambda *_: engine)
    monkeypatch.chdir(tmp_path)
    os.mkdir("old")
    for name in "a.flac", "b.flac", "old/a.flac":
        shutil.copy(DATA / "forward.flac", name)
    return lambda arguments: streamdp("decode", *arguments.split())


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("out.srt", "srt"),
        ("new/OUT.VTT", "vtt"),
        ("out.txt", "text"),
        ("out.json", "json"),
        ("out.ctm", "ctm"),
        ("out.fst.txt", "fst"),
    ],
)
def test_a_files_suffix_sets_its_format(run, name, format):
    assert run(f"a.flac --output {name}") == (0, "", "")
    assert Path(name).read_text() == run(f"a.flac --format {format}").out


def test_a_format_that_is_given_comes_before_the_suffix(run):
    assert run("a.flac b.flac --format kaldi --output all.txt") == (0, "", "")
    assert Path("all.txt").read_text() == "a hello\nb hello\n"
    assert "will hold vtt" in run("a.flac --format vtt --output a.srt").err
    assert Path("a.srt").read_text().startswith("WEBVTT")


@pytest.mark.parametrize("folder", ["new", "v1.2", "new.srt/", "there.srt", "new/below"])
def test_any_other_name_is_a_folder(run, folder):
    os.mkdir("there.srt")
    assert run(f"a.flac --output {folder}") == (0, "", "")
    assert Path(folder, "a.txt").read_text() == "hello\n"


def test_a_folder_that_looks_like_a_file_gets_a_warning(run):
    assert "will be a folder" in run("a.flac --output out.docx").err
    assert "will be a folder" in run("a.flac b.flac --format srt --output out.srt").err
    assert sorted(os.listdir("out.srt")) == ["a.srt", "b.srt"]


def test_two_inputs_with_one_id_get_a_warning_or_are_refused_if_one_would_be_lost(run):
    status, out, err = run("a.flac b.flac old/a.flac --format kaldi")
    assert (status, out) == (0, "a hello\nb hello\na hello\n")
    assert "warning: a.flac and old/a.flac have the same id, a," in err
    assert "would lose a result" in run("a.flac old/a.flac --output new").err


@pytest.mark.parametrize(
    "arguments",
    [
        "a.txt --output a.txt",
        "a.txt --output .",
        "a.flac link.txt --output a.txt",
        "- --output link.txt",
        "a.flac --phrases a.txt --output .",
        "a.flac --grammar a.txt --output old/../a.txt",
        "a.flac --output b.flac",
        "a.flac --output text",
        "--format fst --symbols b.flac a.flac",
        "a.flac --symbols out.fst --output out.fst",
    ],
)
def test_inputs_recordings_and_references_are_never_overwritten(run, arguments, monkeypatch):
    Path("a.txt").write_text("HH AH L OW\n")
    Path("text").write_text("a hello\n")
    os.symlink("a.txt", "link.txt")
    before = contents()
    with open("a.txt") as piped:
        monkeypatch.setattr(sys, "stdin", piped)
        assert run(arguments).status == 1
    assert contents() == before


@pytest.mark.parametrize("place", ["old", "old/a.txt"])
def test_an_earlier_result_is_replaced_only_by_a_complete_one(run, place):
    Path("old/a.txt").write_text("earlier\n")
    before = contents()
    assert run(f"gone/a.flac --output {place}").status == 1 and contents() == before
    assert "a.txt.partial" in run(f"a.flac --beam 9 --output {place}").err
    before["old/a.txt.partial"] = b"hello\n"
    assert contents() == before
    assert run(f"a.flac --output {place}") == (0, "", "")
    assert contents() == before | {"old/a.txt": b"hello\n"}


def test_a_first_result_keeps_the_words_before_a_fault(run):
    assert run("a.flac gone.flac --beam 9 --output new").status == 1
    assert os.listdir("new") == ["a.txt"] and Path("new/a.txt").read_text() == "hello\n"


def test_a_transcript_beside_its_recording_is_backed_up(run):
    for edition, backup in ("first", "a.txt.bak"), ("second", "a.txt.2.bak"):
        Path("a.txt").write_text(edition)
        assert backup in run("a.flac --output .").err
        assert Path(backup).read_text() == edition and Path("a.txt").read_text() == "hello\n"
    assert run("a.flac --output .") == (0, "", "")
