import io
import json
import shutil
import sys

import numpy as np
import pytest
import soundfile

from streamdp.cli import decode
from streamdp.events import Final
from tests.audio.recordings import muxed
from tests.daemon import Daemon
from tests.speech import RATE, clip, joined
from tests.support import CLIPS, DATA

FILES = [DATA / f"{name}.flac" for name in CLIPS]


@pytest.mark.parametrize("jobs", [1, 3])
def test_results_come_in_the_order_of_the_files(streamdp, jobs):
    status, out, _ = streamdp("decode", *FILES, "--format", "kaldi", "--jobs", jobs)
    assert (status, out) == (0, (DATA / "text").read_text())


def test_a_bad_file_is_reported_and_the_rest_are_decoded(streamdp, tmp_path):
    (tmp_path / "bad.wav").write_bytes(bytes(range(256)) * 9)
    files = tmp_path / "bad.wav", FILES[0], tmp_path / "gone.wav", tmp_path, FILES[1]
    status, out, err = streamdp("decode", *files)
    assert (status, out.splitlines()) == (1, [CLIPS["weather"], CLIPS["meeting"]])
    assert err.count("error: ") == 3 and "bad.wav" in err and "gone.wav" in err


def test_json_is_a_final_a_line_with_the_id(streamdp, tmp_path):
    soundfile.write(tmp_path / "two.wav", joined("forward", 1.5, "numbers"), RATE)
    out = streamdp("decode", tmp_path / "two.wav", "--format", "json", "--nbest", 2).out
    lines = [json.loads(line) for line in out.splitlines()]
    assert [(line["id"], line["type"], line["text"]) for line in lines] == [
        ("two", "final", CLIPS["forward"]),
        ("two", "final", CLIPS["numbers"]),
    ]
    assert all(len(line["alternatives"]) == 2 and line["lattice"]["arcs"] for line in lines)


@pytest.mark.parametrize("form", ["flac", "raw", "npy"])
def test_standard_input_is_read(streamdp, monkeypatch, recognizer, form):
    np.save(scores := io.BytesIO(), recognizer.scores(DATA / "forward.flac"))
    data, flags = {
        "flac": ((DATA / "forward.flac").read_bytes(), []),
        "raw": (clip("forward").tobytes(), ["--rate", RATE]),
        "npy": (scores.getvalue(), []),
    }[form]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
    assert streamdp("decode", "-", *flags)[:2] == (0, CLIPS["forward"] + "\n")


def test_the_words_before_a_fault_are_printed(streamdp, tmp_path, recognizer):
    scores = recognizer.scores(DATA / "forward.flac")
    scores[-3] = np.nan
    np.save(tmp_path / "scores.npy", scores)
    status, out, err = streamdp("decode", tmp_path / "scores.npy")
    assert (status, out) == (1, CLIPS["forward"] + "\n")
    assert f"frame {len(scores) - 3}" in err


def test_documents_go_to_a_folder(streamdp, tmp_path):
    assert "--output" in streamdp("decode", *FILES, "--format", "srt").err
    assert streamdp("decode", *FILES, "--format", "srt", "--output", tmp_path / "out").status == 0
    assert "\nGo forward " in (tmp_path / "out" / "forward.srt").read_text()


@pytest.fixture
def heard(monkeypatch):
    """Stands in for the recogniser, and lists the options that it was given."""
    asked = []

    def engine(recording):
        asked.append(recording.fields)
        return [Final(0, 0, 1, "ten \x1b[2J\x9b", [], [], "end", 1, written="10 \x1b[2J\x9b.")]

    monkeypatch.setattr(decode, "_local", lambda *_: engine)
    return asked


@pytest.mark.parametrize("files", [FILES[:1], FILES[:2]], ids=["one", "two"])
def test_a_terminal_gets_the_written_form_and_no_control_characters(
    streamdp, heard, monkeypatch, files
):
    assert streamdp("decode", *files).out == "ten \x1b[2J\x9b\n" * len(files)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert streamdp("decode", *files).out == "10  [2J .\n" * len(files)
    for flags in ["--format", "text"], ["--plain"]:
        assert streamdp("decode", *files, *flags).out == "ten  [2J \n" * len(files)
    for format in "kaldi", "json":
        out = streamdp("decode", *files, "--format", format).out
        assert "ten" in out and out.replace("\n", "").isprintable()


def test_the_second_pass_is_left_to_the_recogniser_unless_turned_off(streamdp, heard):
    streamdp("decode", FILES[0])
    streamdp("decode", FILES[0], "--no-revise")
    assert [fields.get("revise") for fields in heard] == [None, False]


@pytest.fixture
def call(tmp_path):
    """The right channel speaks first and last."""
    right = joined("forward", 5, "numbers")
    left = np.zeros_like(right)
    start = len(clip("forward")) + RATE // 2
    left[start : start + len(clip("weather"))] = clip("weather")
    soundfile.write(tmp_path / "call.wav", np.column_stack((left, right)), RATE)
    return tmp_path / "call.wav"


TURNS = [(1, CLIPS["forward"]), (0, CLIPS["weather"]), (1, CLIPS["numbers"])]


def test_the_turns_of_a_call_are_interleaved_with_their_channels(streamdp, call, monkeypatch):
    def lines(format):
        flags = "--split-channels", "--no-revise", "--plain", "--format", format
        return streamdp("decode", call, *flags).out.splitlines()

    assert [(m["channel"], m["text"]) for m in map(json.loads, lines("json")) if m["text"]] == TURNS
    assert [(line.split()[1], line.split()[4]) for line in lines("ctm")] == [
        (str(channel + 1), word) for channel, text in TURNS for word in text.split()
    ]
    assert lines("kaldi") == [f"call-0 {TURNS[1][1]}", f"call-1 {TURNS[0][1]} {TURNS[2][1]}"]
    assert [line[:3] for line in lines("srt") if line[:1] == "["] == ["[1]", "[0]", "[1]"]
    with open(call) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        call = "-"
        assert lines("text") == [f"[{channel}] {text}" for channel, text in TURNS]


def test_a_fault_in_a_call_comes_once_after_the_words_of_both_sides(streamdp, call):
    samples = soundfile.read(call)[0]
    soundfile.write(call, np.vstack((samples, [[np.nan] * 2])), RATE, "FLOAT")
    status, out, err = streamdp("decode", call, "--split-channels", "--no-revise")
    assert (status, len(out.splitlines()), err.count("error: ")) == (1, 3, 1)


def test_a_track_can_be_chosen(streamdp, tmp_path):
    tracks = [[(0, clip(name).astype(np.float32) / 32768)] for name in ("forward", "numbers")]
    (video := tmp_path / "two.mkv").write_bytes(muxed("matroska", "flac", tracks, default=1))
    assert streamdp("decode", video, "--no-revise")[:2] == (0, CLIPS["numbers"] + "\n")
    assert streamdp("decode", video, "--no-revise", "--track", 0).out == CLIPS["forward"] + "\n"


@pytest.mark.parametrize("name", ["hello.phones", "hello"])
@pytest.mark.parametrize("stray", [b"\xeb " + "çôâé".encode(), b"\x01"], ids=["mixed", "control"])
def test_a_stray_byte_in_phones_is_reported_with_its_line(streamdp, tmp_path, name, stray):
    (tmp_path / name).write_bytes(b"HH AH L OW\nW ER L D " + stray + b"\nG UH D\n")
    status, _, err = streamdp("decode", tmp_path / name)
    assert status == 1 and "line 2" in err


def test_a_wrong_option_is_reported_once(streamdp):
    status, out, err = streamdp("decode", *FILES, "--format", "json", "--nbest", 1000)
    assert (status, out, err.count("`nbest`")) == (1, "", 1)


def test_a_daemon_gives_the_same_results(streamdp, recognizer, tmp_path):
    np.save(tmp_path / "scores.npy", recognizer.scores(FILES[0]))
    arguments = "decode", *FILES, tmp_path / "scores.npy", "--format", "json"
    with Daemon() as daemon:
        assert streamdp(*arguments, "--url", daemon.url)[:2] == streamdp(*arguments)[:2]


def test_eval_counts_errors_and_stats(streamdp, tmp_path):
    shutil.copytree(DATA, tmp_path / "set")
    (tmp_path / "set" / "text").write_text("forward GO BACK TEN METERS NOW\nnumbers one two three")
    figures = json.loads(streamdp("eval", tmp_path / "set", "--json").out)
    counts = [figures[name] for name in ("words", "substitutions", "deletions", "insertions")]
    assert (counts, figures["word_error_rate"]) == ([8, 1, 1, 2], 0.5)
    assert figures["graph_word_error_rate"] <= 0.5 and figures["graph_density"] > 1
    assert figures["states_per_frame"] > figures["arcs_per_frame"] > figures["trees_per_frame"] > 1
    assert "50.0%" in streamdp("eval", tmp_path / "set").out


def test_a_file_that_the_options_do_not_suit_does_not_stop_the_others(streamdp, tmp_path):
    (tmp_path / "letters.json").write_text(json.dumps(["_", "|", *"abcdefghijklmnopqrstuvwxyz"]))
    np.save(tmp_path / "letters.npy", np.full((5, 28), -np.log(28)))
    files = tmp_path / "letters.npy", FILES[0]
    status, out, err = streamdp("decode", *files, "--tokens", tmp_path / "letters.json")
    assert (status, out) == (1, CLIPS["weather"] + "\n") and "letters.npy" in err


def test_a_place_that_cannot_be_used_is_named_in_plain_words(streamdp, tmp_path):
    (file := tmp_path / "talk.wav").touch()
    assert "takes a folder" in streamdp("decode", FILES[0], "--output", file).err
    err = streamdp("decode", FILES[0], "--output", file / "below").err
    assert f"error: {file / 'below'}: not a directory" in err
    assert "is not a folder" in streamdp("eval", DATA / "text").err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--nbest 3", "--nbest goes with --format json"),
        ("--alignments", "--alignments goes with --format json"),
        ("--symbols words", "--symbols goes with --format fst"),
        ("--candidates 1", "--candidates goes with --format phones"),
        ("--format fst --output out --symbols words", "leave out --symbols"),
        ("--plain --format written", "--plain is the opposite"),
        ("--split-channels --channel 0", "hears every channel"),
        ("--split-channels --format slf", "slf holds one channel"),
        ("--output all.srt", "--format srt --output DIR"),
    ],
)
def test_a_flag_that_would_be_lost_is_refused(streamdp, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    status, _, err = streamdp("decode", *FILES, *flags.split())
    assert status == 1 and message in err and not any(tmp_path.iterdir())


def test_the_endpoint_is_seconds_or_auto(streamdp):
    for endpoint in "auto", "1.5":
        assert streamdp("decode", FILES[1], "--endpoint", endpoint).out == CLIPS["meeting"] + "\n"
    status, _, err = streamdp("decode", FILES[1], "--endpoint", "soon")
    assert status
    assert "seconds, such as 0.6, or auto" in err
