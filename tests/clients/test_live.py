"""The Python client against real daemons and real speech."""

import ssl

import msgspec
import pytest
import soundfile

from streamdp.cli.remote import decode_remotely
from streamdp.errors import ModelError
from streamdp.options import AudioInput, StreamOptions
from streamdp_client import Client, ClientError, Final, Notice, Partial, SpeechStarted, Wake
from tests.daemon import Daemon
from tests.support import CLIPS, DATA

SENTENCES = [CLIPS["weather"], CLIPS["meeting"]]
PHONES = [
    "DH AH W EH DH ER IH Z V EH R IY N AY S T AH D EY",
    "P L IY Z K AO L M IY IH N DH AH M AO R N IH NG B IH F AO R DH AH M IY T IH NG",
]


def timed_phones():
    return [
        {"candidates": [(phone, 0.0)], "start": start, "end": start + 0.08}
        for number, sentence in enumerate(PHONES)
        for index, phone in enumerate(sentence.split())
        for start in [4 * number + 0.08 * index]
    ]


def test_a_file_gives_the_finals_of_the_library(daemon, recognizer):
    remote = Client(daemon.http).transcribe(DATA / "meeting.flac", nbest=3)
    local = recognizer.transcribe(DATA / "meeting.flac", nbest=3)
    assert remote.text == CLIPS["meeting"]
    assert msgspec.to_builtins(remote.finals) == msgspec.to_builtins(local.finals)


def test_remote_decoding_gives_the_librarys_types_and_errors(daemon, recognizer):
    samples = soundfile.read(DATA / "weather.flac", dtype="float32")[0]
    options = StreamOptions(input=AudioInput(rate=16000), partials=False)
    stream = recognizer.stream(rate=16000, partials=False)
    local = stream.feed(samples) + stream.finish()
    assert list(decode_remotely(daemon.url, None, options, [samples])) == local
    with pytest.raises(ModelError, match="klingon"):
        list(
            decode_remotely(daemon.url, None, msgspec.structs.replace(options, model="klingon"), [])
        )


def test_a_bad_option_is_raised_on_entering(daemon):
    stream = Client(daemon.url).stream(rate=16000, latancy="low")
    with pytest.raises(ClientError, match="did you mean `latency`"), stream:
        pytest.fail("the stream was entered")


@pytest.mark.parametrize(
    ("kind", "stop"),
    [("audio", "kill"), ("audio", "terminate"), ("scores", "kill"), ("phones", "kill")],
)
def test_a_daemon_stopped_in_mid_sentence_costs_nothing(
    daemon, recognizer, two_sentences, kind, stop
):
    if kind == "audio":
        data, fields = soundfile.read(two_sentences, dtype="int16")[0], {"rate": 16000}
    elif kind == "phones":
        data, fields = timed_phones(), {"kind": "phones"}
    else:
        data, fields = recognizer.scores(two_sentences), {"kind": "scores"}
    expected = Client(daemon.url).transcribe(data, **fields)
    cut, events = len(data) * 5 // 6, []
    with (
        Daemon("--drain-timeout", 0) as first,
        Client(first.url, retry_seconds=600).stream(**fields) as stream,
    ):
        stream.send(data[:cut])
        for event in stream:
            events.append(event)
            if isinstance(event, Partial) and event.segment == 1 and len(event.words) > 2:
                break
        getattr(first, stop)()
        first.wait()
        stream.send(data[cut:])
        stream.end()
        with Daemon(port=first.port):
            events += stream
    finals = [event for event in events if isinstance(event, Final) and event.words]
    assert " ".join(final.text for final in finals) == " ".join(SENTENCES)
    assert [final.segment for final in finals] == list(range(len(finals)))
    starts = [word.start for final in finals for word in final.words]
    assert starts == pytest.approx([word.start for word in expected.words], abs=0.1)
    assert [e.code for e in events if isinstance(e, Notice)] == ["reconnecting", "resumed"]


def test_tokens_and_tls(certificate):
    trust, clip = ssl.create_default_context(cafile=certificate), DATA / "weather.flac"
    with Daemon("--token", "s3cr+t/", "--tls-cert", certificate, trust=certificate) as daemon:
        assert (
            Client(daemon.url, token="s3cr+t/\n", ssl=trust).transcribe(clip).text == SENTENCES[0]
        )
        for client, message in [
            (Client(daemon.url, ssl=trust), "needs a token"),
            (Client(daemon.url, token="guess", ssl=trust), "refused the token"),
            (Client(daemon.url), "certificate .* is not trusted"),
            (Client(daemon.url.replace("wss", "ws")), "ws:// against wss://"),
        ]:
            with pytest.raises(ClientError, match=message):
                client.transcribe(clip)
    with pytest.raises(ClientError, match="is `streamdp serve` running"):
        Client(daemon.url).transcribe(clip)


def test_the_client_gives_the_wake_and_the_start_of_speech(daemon):
    options = {"wake": "please call me", "speech_started": True, "partials": False}
    events = list(Client(daemon.url).listen(DATA / "meeting.flac", **options))
    assert [type(event) for event in events][:3] == [Wake, SpeechStarted, Final]
    assert events[2].text == "in the morning before the meeting"
