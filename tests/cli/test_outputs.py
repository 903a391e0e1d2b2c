import errno
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from streamdp.cli import decode, progress
from streamdp.cli.progress import described
from streamdp.cli.saving import ResultFile
from streamdp.errors import InputError, ModelError
from streamdp.events import Final, Word
from tests.support import DATA

FAULTS = {
    9: lambda: InputError("the rest is damaged"),
    8: KeyboardInterrupt,
    7: lambda: OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)),
}
"""What ends a recording after its first word, by the `--beam` that asks for it."""


@pytest.fixture
def run(streamdp, tmp_path, monkeypatch):
    """Runs `streamdp decode ...` among a.flac, b.flac and old/a.flac. Each of them says hello."""

    def engine(recording):
        yield Final(0, 0, 1, "hello", [Word("hello", 0, 1, written="Hello.")], [], "end", 1)
        if beam := recording.fields.get("beam"):
            raise FAULTS[beam]()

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
        ("out.txt", "transcript"),
        ("out.md", "markdown"),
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
    shutil.copy("a.flac", "a.wav")
    status, out, err = run("a.flac b.flac a.wav --format kaldi")
    assert (status, out) == (0, "a hello\nb hello\na hello\n")
    assert "warning: a.flac and a.wav have the same id, a," in err
    assert "would lose a result" in run("a.flac a.wav --output new").err


def saved_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.*"))


@pytest.fixture
def seasons(run):
    for name in "s1/ep1.flac", "s2/ep1.FLAC", "s2/extra/ep1.5.flac", "s2/._ep1.flac":
        Path("show", name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy("a.flac", Path("show", name))


@pytest.mark.parametrize("given", ["show", "show/s1 show/s2/", "show/s1/ep1.flac show/s2"])
def test_folders_keep_their_structure(run, seasons, given):
    os.symlink(".", "show/s2/circle")
    assert run(f"{given} --output out") == (0, "", "")
    assert saved_in("out") == ["s1/ep1.txt", "s2/ep1.txt", "s2/extra/ep1.5.txt"]


def test_files_of_one_name_are_told_apart_by_their_folders(run, seasons):
    out = run("show/s1/ep1.flac show/s2/ep1.FLAC --format kaldi").out
    assert out == "s1/ep1 hello\ns2/ep1 hello\n"


def test_files_in_a_folder_that_are_left_out_are_reported_unless_they_are_results(run, seasons):
    assert run("show --output show") == run("show --output show") == (0, "", "")
    Path("show/talk.dss").touch()
    assert "show/talk.dss" in run("show").err
    os.mkdir("empty")
    assert "holds no file" in run("empty").err


def test_one_run_writes_several_formats_as_each_would_be_alone(run):
    assert run("a.flac --format srt,json --format transcript --output out") == (0, "", "")
    for format, name in ("srt", "a.srt"), ("json", "a.jsonl"), ("transcript", "a.txt"):
        assert Path("out", name).read_text() == run(f"a.flac --format {format}").out
    assert "need a folder" in run("a.flac --format srt,vtt").err
    assert "both be saved as .txt" in run("a.flac --format text,transcript --output out").err


def test_skip_existing_makes_only_what_is_missing(run, seasons):
    command = "show --format srt,vtt --output out --skip-existing"
    run(command)
    whole = saved_in("out")
    os.remove("out/s1/ep1.vtt")
    Path("out/s1/ep1.srt").write_text("corrected")
    assert "Skipped 2 of 3" in run(command).err
    assert saved_in("out") == whole and Path("out/s1/ep1.srt").read_text() == "corrected"
    assert run(command)[:2] == (0, "")


def test_progress_counts_files_and_tells_the_time_left(run, seasons, monkeypatch):
    monkeypatch.setattr(progress, "NOTE_SECONDS", 0)
    assert re.search(r"2 of 3 files, \d+:\d\d left", run("show --output out --jobs 1").err)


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
    assert "a.txt.partial" in run(f"a.flac --beam 9 --format text --output {place}").err
    before["old/a.txt.partial"] = b"hello\n"
    assert contents() == before
    assert run(f"a.flac --format text --output {place}").status == 0
    assert contents() == before | {"old/a.txt": b"hello\n", "old/a.txt.bak": b"earlier\n"}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("place", ["new", "new/a.srt"])
def test_an_unfinished_result_keeps_its_words_but_not_under_its_name(run, place, fault):
    status, _, err = run(f"a.flac --beam {fault} --format srt --output {place}")
    assert status and "the unfinished result is in new/a.srt.partial" in err
    assert os.listdir("new") == ["a.srt.partial"]
    assert "Hello." in Path("new/a.srt.partial").read_text()


def test_a_result_that_lacks_one_of_its_inputs_is_unfinished(run):
    assert run("a.flac gone.flac --output new/all.txt").status == 1
    assert os.listdir("new") == ["all.txt.partial"]


def test_a_result_has_another_name_while_it_is_written_as_a_killed_command_leaves_it(tmp_path):
    with ResultFile(tmp_path / "a").open() as first, ResultFile(tmp_path / "a").open() as second:
        print("one", file=first), print("two", file=second)
        assert sorted(os.listdir(tmp_path)) == ["a.2.partial", "a.partial"]
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"a": "one\n", "a.bak": "two\n"}


@pytest.mark.parametrize("place", ["old", "old/a.txt", "link.txt"])
def test_a_corrected_transcript_is_kept_wherever_it_lies(run, place):
    os.symlink("old/a.txt", "link.txt")
    for edition, backup in ("first", "a.txt.bak"), ("second", "a.txt.2.bak"):
        Path("old/a.txt").write_text(edition)
        os.chmod("old/a.txt", 0o600)
        assert backup in run(f"a.flac --format text --output {place}").err
        assert Path("old", backup).read_text() == edition
        assert Path("link.txt").read_text() == "hello\n"
        assert os.stat("old/a.txt").st_mode & 0o777 == 0o600
    before = contents()
    assert run(f"a.flac --format text --output {place}") == (0, "", "") and contents() == before


def test_a_graph_and_its_symbols_are_replaced_together_or_not_at_all(run):
    earlier = {"old/a.fst.txt": b"0 1 bye bye\n1\n", "old/a.syms": b"<eps> 0\nbye 1\n"}
    for name, content in earlier.items():
        Path(name).write_bytes(content)
    assert run("a.flac --format fst --beam 9 --output old").status == 1
    assert earlier.items() <= contents().items()
    assert run("a.flac --format fst --output old").status == 0
    for name, content in earlier.items():
        assert b"hello" in contents()[name] and contents()[f"{name}.bak"] == content


def test_the_longest_name_still_has_room_for_its_draft_and_its_backup(run):
    name = Path("old", "é" * 125 + ".txt")
    name.write_text("earlier")
    assert run(f"a.flac --output {name}").status == 0 and "Hello" in name.read_text()
    assert [backup.read_text() for backup in Path("old").glob("*.bak")] == ["earlier"]


needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@needs_full_device
def test_a_device_is_written_to_and_not_replaced_and_a_full_one_is_named(run):
    os.symlink("/dev/full", "full.txt")
    status, _, err = run("a.flac --output full.txt")
    assert (status, err) == (1, "error: the disk is full: full.txt: no space left on device\n")
    assert Path("full.txt").is_char_device()


@needs_full_device
@pytest.mark.parametrize("command", ["--version", "cache info"])
def test_results_that_are_sent_to_a_full_disk_end_in_one_error(command):
    arguments = [sys.executable, "-m", "streamdp", *command.split()]
    with open("/dev/full", "w") as full:
        ended = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 1 and line.startswith("error: the disk is full")


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT, errno.EACCES])
def test_a_full_disk_is_found_behind_another_error(number):
    error = ModelError("cannot write the model")
    error.__context__ = OSError(number, os.strerror(number))
    assert described(error).startswith("the disk is full") == (number != errno.EACCES)
