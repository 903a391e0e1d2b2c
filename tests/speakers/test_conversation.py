"""Two real voices through the large model, by every way in."""

import numpy as np
import pytest
import soundfile
from msgspec.structs import replace

from streamdp import Final, Recognizer, RequestError
from streamdp.audio.files import read_audio
from streamdp.models import large
from streamdp_client import Client
from tests.server.conftest import faultless
from tests.server.peers import sdk
from tests.support import DATA, _missing, shared

if not large.location().is_dir():
    _missing("the large model: run `streamdp model download large`")

RATE, TURN_SECONDS = 16000, 4


@pytest.fixture(scope="module")
def big():
    return Recognizer("large")


@pytest.fixture(scope="module")
def daemon():
    yield from faultless("--model", "default", "--model", "large")


@pytest.fixture(scope="module")
def talk(tmp_path_factory):
    """Four turns, with no pause between them."""
    folder, voices = shared("speech/other"), []
    for reader in "2033", "3080":
        clips = [read_audio(path, RATE) for path in sorted(folder.glob(f"{reader}-*"))[:3]]
        voices.append(np.concatenate(clips)[RATE // 2 :][: 2 * TURN_SECONDS * RATE].reshape(2, -1))
    path = tmp_path_factory.mktemp("speakers") / "talk.wav"
    soundfile.write(path, np.stack(voices, axis=1).ravel(), RATE)
    return path


def are_right(words):
    """Words that a cut runs through may go either way."""
    turns = [(word.speaker, word.start // TURN_SECONDS, word.end // TURN_SECONDS) for word in words]
    return len(words) > 25 and all(who in (first % 2, last % 2) for who, first, last in turns)


def test_a_file_gets_its_speakers_and_the_same_words(big, talk):
    words = big.transcribe(talk, speakers=True).words
    assert are_right(words)
    assert [replace(word, speaker=None) for word in words] == big.transcribe(talk).words


def test_live_labels_do_not_depend_on_how_the_input_is_cut(big, talk):
    samples, runs = read_audio(talk, RATE), []
    for pieces in 1, 37:
        stream = big.stream(
            rate=RATE, encoding="f32le", speakers=2, offset=800, partials=pieces > 1
        )
        events = [e for piece in np.array_split(samples, pieces) for e in stream.feed(piece)]
        runs.append([w for e in events + stream.finish() if isinstance(e, Final) for w in e.words])
    assert runs[0] == runs[1] and are_right(runs[0])


def test_a_stream_that_cannot_tell_speakers_is_refused(big, recognizer):
    with pytest.raises(RequestError, match="needs the large model"):
        recognizer.stream(rate=RATE, speakers=True)
    with pytest.raises(RequestError, match="second pass"):
        big.stream(rate=RATE, speakers=True, revise=False)
    with pytest.raises(RequestError, match="`speakers`"):
        big.stream(rate=RATE, speakers=0)


def test_silence_and_a_grammar_do_not_trouble_it(big):
    assert big.stream(rate=RATE, speakers=True, relabel=True).finish()[-1].words == []
    heard = big.transcribe(DATA / "forward.flac", speakers=True, grammar=["go forward ten meters"])
    assert [word.speaker for word in heard.words] == [0] * 4


def test_decode_and_the_client_get_them_from_a_daemon(streamdp, daemon, talk):
    assert are_right(Client(daemon.url).transcribe(talk, model="large", speakers=True).words)
    flags = "--url", daemon.url, "--model=large", "--speaker-names=Ana,Bo", "--format=transcript"
    paragraphs = streamdp("decode", talk, *flags).out.strip().split("\n\n")
    assert [each.split()[1] for each in paragraphs] == ["Ana:", "Bo:"] * 2


@pytest.mark.parametrize("stream", [False, True])
def test_openai_clients_get_diarized_json_from_the_model_that_can(daemon, talk, stream):
    answer = sdk(daemon).audio.transcriptions.create(
        file=talk, model="gpt-4o-transcribe-diarize", response_format="diarized_json", stream=stream
    )
    if stream:
        *events, whole = answer
        segments = [event for event in events if event.type == "transcript.text.segment"]
    else:
        whole, segments = answer, answer.segments
    assert " ".join(segment.text for segment in segments) == whole.text
    for segment in segments:
        assert segment.speaker == "AB"[int((segment.start + segment.end) / 2 // TURN_SECONDS) % 2]
