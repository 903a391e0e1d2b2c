"""Realtime transcription sessions. Every event is checked against the SDK's type for it."""

import contextlib
import json

import pydantic
import pytest
from openai.types.realtime import RealtimeServerEvent

from streamdp.events import Checkpoint, Final, Partial, Word
from streamdp.server.protocols.openai.turns import Turns
from streamdp.server.settings import MAX_TEXT_BYTES
from tests.daemon import wait_for
from tests.server.line import PATIENCE_SECONDS, Line, of_type, pieces, plain, says, silence, speech
from tests.server.peers import PCM_16K, append, sdk, update, wav
from tests.support import CLIPS

EVENT = pydantic.TypeAdapter(RealtimeServerEvent)
STARTED, STOPPED = "input_audio_buffer.speech_started", "input_audio_buffer.speech_stopped"
DELTA = "conversation.item.input_audio_transcription.delta"
COMPLETED = "conversation.item.input_audio_transcription.completed"
COMMIT, CLEAR = {"type": "input_audio_buffer.commit"}, {"type": "input_audio_buffer.clear"}


def audio(*parts):
    """Clips by name, and pauses by their length, in the default format."""
    return b"".join((speech if isinstance(p, str) else silence)(p, 24000) for p in parts)


class Session:
    """The SDK's connection."""

    def __init__(self, connection):
        self.connection = connection

    def send(self, *events):
        for event in events:
            self.connection.send(event)
        return self

    def say(self, data):
        return self.send(*map(append, pieces(data, 4801)))

    def until(self, kind):
        events = []
        while not events or events[-1]["type"] not in (kind, "error"):
            text = self.connection._connection.recv(PATIENCE_SECONDS)
            events.append(EVENT.validate_json(text).model_dump(exclude_unset=True))
        assert events[-1]["type"] == kind, events[-1]
        return events

    def turn(self):
        """The next turn's plain words, which its deltas must spell too."""
        events = self.until(COMPLETED)
        deltas = "".join(event["delta"] for event in of_type(DELTA, events))
        assert deltas == events[-1]["transcript"]
        return plain(deltas)


@contextlib.contextmanager
def connect(daemon, **arguments):
    address = {"extra_query": {"intent": "transcription"}} | arguments
    client = sdk(daemon).with_options(websocket_base_url=daemon.url + "/v1")
    options = {"proxy": None, "max_queue": None}
    with client.realtime.connect(**address, websocket_connection_options=options) as connection:
        yield Session(connection)


@pytest.fixture
def session(daemon):
    with connect(daemon) as session:
        session.until("session.created")
        yield session


def test_the_server_finds_the_turns_of_24_khz_audio_with_no_setting_up(session):
    first = audio(1, "meeting", 1.5)
    session.say(first + audio("weather", 2))
    one, two = session.until(COMPLETED), session.until(COMPLETED)
    assert [event["type"] for event in one if event["type"] != DELTA] == [
        STARTED,
        STOPPED,
        "input_audio_buffer.committed",
        "conversation.item.added",
        "conversation.item.done",
        COMPLETED,
    ]
    for events, name in (one, "meeting"), (two, "weather"):
        assert says(events[-1]["transcript"], name)
        assert "".join(e["delta"] for e in of_type(DELTA, events)) == events[-1]["transcript"]
        assert len({event.get("item_id") or event["item"]["id"] for event in events}) == 1
    assert two[-2]["previous_item_id"] == one[0]["item_id"] != two[0]["item_id"]
    times = [
        e.get("audio_start_ms") or e["audio_end_ms"] for e in one + two if "speech" in e["type"]
    ]
    assert times == sorted(times) and 600 < times[0] < 1300
    assert times[2] == pytest.approx(len(first) / 48, abs=400)


def test_deltas_come_while_the_speaker_talks_on(session):
    session.send(update(turn_detection=None)).say(audio("meeting") * 4)
    early = plain(session.until(DELTA)[-1]["delta"])
    assert early and " ".join([CLIPS["meeting"]] * 4).startswith(early)


@pytest.mark.parametrize(("kind", "subtype"), [("audio/pcmu", "ULAW"), ("audio/pcma", "ALAW")])
def test_g711_is_read(session, kind, subtype):
    data = wav(speech("weather", 8000) + silence(2, 8000), 8000, subtype, "RAW")
    assert says(session.send(update(format={"type": kind})).say(data).turn(), "weather")


@pytest.mark.parametrize(
    "fields", [{"turn_detection": None}, {"transcription": {"model": "gpt-live-transcribe"}}]
)
def test_without_detection_a_turn_lasts_until_it_is_committed(session, fields):
    (updated,) = session.send(update(**fields)).until("session.updated")
    assert updated["session"]["audio"]["input"]["turn_detection"] is None
    session.say(audio("meeting", 2, "weather")).send(COMMIT)
    assert says(session.turn(), "meeting", "weather")
    events = session.say(audio(1.2)).send(COMMIT).until(COMPLETED)
    assert (events[-1]["transcript"], events[-1]["usage"]["seconds"]) == ("", 2)
    assert not of_type(STOPPED, events)


def test_cleared_audio_is_in_no_transcript(session):
    session.say(audio("meeting")).send(CLEAR)
    assert not of_type(COMPLETED, session.until("input_audio_buffer.cleared"))
    assert says(session.say(audio("weather")).send(COMMIT).turn(), "weather")


def test_keywords_and_logprobs_can_be_asked_for_between_turns(session):
    session.say(audio("weather")).send(COMMIT).turn()
    change = update(transcription={"keywords": ["MeeTing"]})
    change["session"]["include"] = ["item.input_audio_transcription.logprobs"]
    result = session.send(change).say(audio("meeting")).send(COMMIT).until(COMPLETED)[-1]
    assert "MeeTing" in result["transcript"]
    assert "".join(entry["token"] for entry in result["logprobs"]) == result["transcript"]


def test_the_format_and_the_pause_can_change_after_audio_and_times_keep_counting(daemon):
    detection = {"type": "server_vad", "silence_duration_ms": 3000}
    talk = speech("meeting") + silence(1.5) + speech("weather") + silence(4)
    with Line(daemon, "/v1/realtime") as line:
        line.send(append(audio(10)), update(format=PCM_16K, turn_detection=detection), append(talk))
        events = line.until(COMPLETED)
    assert 9800 < of_type(STARTED, events)[0]["audio_start_ms"] < 10_500
    assert says(events[-1]["transcript"], "meeting", "weather")


def test_one_event_may_be_larger_than_our_own_protocols_text(daemon):
    with Line(daemon, "/v1/realtime") as line:
        line.send(json.dumps(update()) + " " * MAX_TEXT_BYTES)
        assert [line.receive()["type"] for _ in range(2)] == ["session.created", "session.updated"]


@pytest.mark.parametrize(
    ("mistake", "code", "cause"),
    [
        (COMMIT, "input_audio_buffer_commit_empty", "no audio"),
        ({"type": "response.create"}, "unsupported_value", "only transcribes"),
        (
            {"type": "session.update", "session": {"type": "realtime"}},
            "unsupported_value",
            "`type`",
        ),
        ({"type": "session.update"}, "missing_required_parameter", "`session`"),
        (update(transcription={"language": "de"}), "unsupported_language", "`de`"),
        (update(transcription={"model": "nova-3"}), "model_not_found", "en-us"),
        (update(transcription=[]), "invalid_value", "object"),
        (update(format={"type": "audio/opus"}), "invalid_value", "audio/pcmu"),
        (update(turn_detection={"silence_duration_ms": -1}), "invalid_value", "silence_duration"),
        (append(b"") | {"audio": "not Base64"}, "invalid_value", "Base64"),
        (append(b"") | {"audio": 7}, "invalid_value", "Base64"),
        (b"\0\0", "bad_request", "Base64"),
        ("{", "bad_request", "JSON"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_named_and_leaves_the_session_as_it_was(daemon, mistake, code, cause):
    is_event = isinstance(mistake, dict)
    with Line(daemon, "/v1/realtime") as line:
        line.send(mistake | {"event_id": "mine"} if is_event else mistake, update())
        created, refusal, updated = line.until("session.updated")
    error = EVENT.validate_python(refusal).error
    assert (error.code, error.event_id) == (code, "mine" if is_event else None)
    assert cause in error.message
    assert updated["session"] == created["session"]


@pytest.mark.parametrize("before", [0, 0.1])
def test_a_keyword_that_is_too_long_is_named_and_the_others_count(session, before):
    change = update(transcription={"keywords": ["a" * 501, "MeeTing"]})
    events = session.say(audio(before)).send(change).until("error")
    assert "500" in events[-1]["error"]["message"]
    assert (
        "MeeTing" in session.say(audio("meeting")).send(COMMIT).until(COMPLETED)[-1]["transcript"]
    )


def test_a_list_that_is_refused_before_any_audio_leaves_the_session_running(session):
    keywords = [f"{number} {'a' * 490}" for number in range(2100)]
    session.send(update(transcription={"keywords": keywords})).say(audio("weather")).send(COMMIT)
    assert "1,000,000" in session.until("error")[-1]["error"]["message"]
    assert says(session.turn(), "weather")


def test_warnings_are_fields_of_events_that_the_schema_has(session):
    floats = wav(speech("weather", 24000), 24000, "FLOAT", "RAW")
    session.send(update(turn_detection=None)).say(floats).send(COMMIT, append(audio(1)), COMMIT)
    first, second = (session.until(COMPLETED)[-1] for _ in range(2))
    assert "encoding" in [warning["code"] for warning in first["warnings"]]
    assert "warnings" not in second


def test_a_sample_may_be_cut_in_two_by_an_update_that_begins_another_stream(session):
    data = audio(0.5, "weather")
    session.say(data[:20_001]).send(update(turn_detection=None)).say(data[20_001:]).send(COMMIT)
    assert says(session.turn(), "weather")


def test_the_address_may_name_the_model(daemon):
    with connect(daemon, model="again") as session:
        (created,) = session.until("session.created")
    assert created["session"]["audio"]["input"]["transcription"] == {"model": "again"}
    with connect(daemon, model="nova-3") as session:
        assert session.until("error")[-1]["error"]["code"] == "model_not_found"


def test_the_beta_version_of_the_api_works_too(daemon):
    data = wav(speech("weather", 8000), 8000, "ULAW", "RAW")
    change = {"input_audio_format": "g711_ulaw", "turn_detection": None}
    with Line(daemon, "/v1/realtime", additional_headers={"OpenAI-Beta": "realtime=v1"}) as line:
        line.send({"type": "transcription_session.update", "session": change})
        created, updated, *events = line.send(append(data), COMMIT).until(COMPLETED)
    assert created["type"] == "transcription_session.created"
    assert updated["type"] == "transcription_session.updated"
    assert change.items() <= updated["session"].items()
    assert of_type("conversation.item.created", events)
    assert says(events[-1]["transcript"], "weather")


def test_a_quiet_session_stays_open_while_it_answers_pings(impatient):
    with connect(impatient) as session:
        session.until("session.created")
        for _ in range(3):  # For longer than the timeout.
            impatient.skip(1.4)
            # Once this is answered, so is the daemon's ping. Ours is no sign of life.
            assert session.connection._connection.ping().wait(PATIENCE_SECONDS)
        session.send(update()).until("session.updated")


def test_leaving_counts_as_dropping_only_in_a_turn(small):
    before = len(small.records("stream closed"))
    for last in (COMPLETED, STARTED):
        with connect(small) as session:
            session.say(audio("weather")).send(*[COMMIT] * (last == COMPLETED)).until(last)
        wait_for(lambda: small.metric("streams") == 0)
    wait_for(
        lambda: (
            [e["outcome"] for e in small.records("stream closed")[before:]][-2:]
            == ["done", "dropped"]
        )
    )


def words(*shares):
    return [Word("word", 1 + i, 2 + i, written=share) for i, share in enumerate(shares)]


def test_deltas_hold_only_stable_words_and_catch_up_with_their_punctuation():
    results = [
        Partial(0, "", words("Well", "no"), 1, 3),
        Partial(0, "", words("Well,", "now", "way"), 2, 4),
        Final(0, 0, 5, "", words("Well,", "now", "we"), [], "length", 5),
        Partial(1, "", [], 0, 6),
        Final(1, 5, 8, "", words("go."), [], "pause", 8),
    ]
    turns = Turns(is_beta=False)
    events = [event for result in results for event in turns.hear(result)]
    assert [event["delta"] for event in of_type(DELTA, events)] == ["Well", ", now", " we", " go."]
    assert [event["transcript"] for event in of_type(COMPLETED, events)] == ["Well, now we go."]


def test_a_number_is_held_back_until_it_has_been_said():
    spoken = [Word("in", 0, 1, written="In"), Word("twenty", 1, 2, written="20")]
    events = Turns(is_beta=False).hear(Partial(0, "in twenty", spoken, 2, 2))
    assert [event["delta"] for event in of_type(DELTA, events)] == ["In"]


@pytest.mark.parametrize("ending", [Partial(0, "", [], 0, 4), Checkpoint(4)])
def test_a_noise_that_seemed_to_be_speech_still_ends_its_turn(ending):
    turns = Turns(is_beta=False)
    events = [*turns.hear(Partial(0, "", words("Oh"), 0, 2)), *turns.hear(ending)]
    assert [event["type"] for event in events[:2]] == [STARTED, STOPPED]
    assert events[-1]["transcript"] == ""


def test_semantic_vad_waits_out_a_pause_inside_a_sentence(session):
    session.send(update(turn_detection={"type": "semantic_vad", "eagerness": "low"}))
    said, middle = audio("meeting"), 2 * round(0.96 * 24000)  # After "please call me in".
    session.say(said[:middle] + audio(0.9) + said[middle:] + audio(2.5))
    assert says(session.turn(), "meeting")
