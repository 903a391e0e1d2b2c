"""The Python client reads what `decode` reads, and gives its words, times and warnings."""

import sys

import pytest

from streamdp_client import Client, ClientError
from tests.audio.recordings import FRAGMENTED, RATE, encoded, muxed, s16, speech, wav, written
from tests.clients.echo import Echo
from tests.speech import clip

WEATHER = (clip("weather") / 32768).astype("float32")
LATE_WITH_A_GAP = [[(3, speech()), (9, WEATHER)]]
TWO_TRACKS = [[(0, WEATHER)], [(0, speech())]]
FILES = {
    "late.mp4": lambda: muxed("mp4", "aac", LATE_WITH_A_GAP, picture_seconds=12),
    "late.mkv": lambda: muxed("matroska", "aac", LATE_WITH_A_GAP, picture_seconds=12),
    "safari.mp4": lambda: muxed("mp4", "aac", LATE_WITH_A_GAP, RATE, FRAGMENTED),
    "second-is-default.mp4": lambda: muxed("mp4", "aac", TWO_TRACKS, default=1),
    "cut.m4a": lambda: encoded("m4a-index-first")[:-5000],
    "joined.m4a": lambda: encoded("m4a") + muxed("ipod", "aac", [[(0, WEATHER)]]),
    "damaged.m4a": lambda: encoded("m4a")[:300] + b"\x55" * 900 + encoded("m4a")[1200:],
    "joined.wav": lambda: encoded("wav") + written(WEATHER),
    "longer-than-stated.wav": lambda: wav(s16(speech()).tobytes(), length=32_000),
    "talk.aac": lambda: encoded("aac"),
    "talk.aiff": lambda: encoded("aiff"),
    "talk.RAW": lambda: s16(speech()).tobytes(),
    "named-wrongly.raw": lambda: encoded("flac"),
}


def made(name, folder):
    (folder / name).write_bytes(FILES[name]())
    return folder / name


def gist(transcript):
    words = [(word.word, pytest.approx(word.start, abs=0.03)) for word in transcript.words]
    assert words
    return words, [warning.code for warning in transcript.warnings]


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_what_decode_gives(daemon, recognizer, tmp_path, monkeypatch, name):
    path, client = made(name, tmp_path), Client(daemon.url)
    expected = gist(recognizer.transcribe(path, revise=False))
    assert gist(client.transcribe(path, revise=False)) == expected
    if path.suffix in (".mp4", ".m4a"):
        monkeypatch.setitem(sys.modules, "av", None)  # As without the extra `formats`.
        assert gist(client.transcribe(path, revise=False)) == expected


@pytest.mark.parametrize("has_pyav", [True, False])
def test_a_track_can_be_chosen(daemon, tmp_path, monkeypatch, has_pyav):
    path, client = made("second-is-default.mp4", tmp_path), Client(daemon.url)
    if not has_pyav:
        monkeypatch.setitem(sys.modules, "av", None)
    assert "weather" in client.transcribe(path, track=0, revise=False).text
    with pytest.raises(ClientError, match="has 2 sound track"):
        client.transcribe(path, track=2)


def test_an_mp4_file_goes_as_samples_and_so_resumes(tmp_path):
    (path := tmp_path / "memo.m4a").write_bytes(muxed("mp4", "aac", [[(0, speech()[:2048])]]))
    with Echo([("drop", 5)]) as echo:
        transcript = Client(echo.url).transcribe(path)
    assert [warning.code for warning in transcript.warnings] == ["reconnecting", "resumed"]


def test_an_mp4_file_without_its_index_is_refused(daemon, tmp_path):
    (path := tmp_path / "memo.m4a").write_bytes(encoded("m4a")[:1000])
    with pytest.raises(ClientError, match="index"):
        Client(daemon.url).transcribe(path)
