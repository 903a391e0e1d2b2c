"""Both clients, the Python one and the ES module, against the same failing daemon."""

import random

import msgspec
import pytest

from streamdp.audio.signatures import _SIGNATURES, container_of
from streamdp_client import Client, ClientError
from tests.clients.echo import FRAME_BYTES, INPUTS, REFUSED, Echo, script

PLAY = """async ({ url, fields, steps }) => {
  const { Stream } = await import("./streamdp.js");
  const stream = new Stream({ url, ...fields });
  for (const [method, argument] of steps) {
    stream[method](argument?.bytes ? new Uint8Array(argument.bytes) : argument);
  }
  const events = [];
  try {
    for await (const event of stream) events.push(event);
  } catch ({ code, message }) {
    events.push({ type: "error", code, message });
  }
  return events;
}"""


def play_in_python(url, steps, retry_seconds=30, buffer_bytes=1 << 20, **fields):
    events = []
    try:
        with Client(url, retry_seconds=retry_seconds, buffer_bytes=buffer_bytes).stream(
            **fields
        ) as stream:
            try:
                for method, argument in steps:
                    if method == "update":
                        stream.update(**argument)
                    else:
                        getattr(stream, method)(*([] if argument is None else [argument]))
            finally:
                for event in stream:
                    events.append(msgspec.to_builtins(event))
    except ClientError as error:
        events.append({"type": "error", "code": error.code, "message": str(error)})
    return events


@pytest.fixture(params=["python", "browser"])
def play(request):
    """Make the calls of a script, and return the events as they would be on the wire."""
    if request.param == "python":
        return play_in_python
    page = request.getfixturevalue("module_page")

    def play_in_browser(url, steps, retry_seconds=30, buffer_bytes=1 << 20, **fields):
        steps = [(m, {"bytes": list(a)} if isinstance(a, bytes) else a) for m, a in steps]
        fields |= {"retrySeconds": retry_seconds, "bufferBytes": buffer_bytes}
        return page.evaluate(PLAY, {"url": url, "fields": fields, "steps": steps})

    return play_in_browser


def only(kind, events):
    return [event for event in events if event["type"] == kind]


def words(events):
    return [word for final in only("final", events) for word in final["words"]]


def both_ways(play, faults, steps, **fields):
    with Echo() as steady, Echo(faults) as shaky:
        results = play(steady.url, steps, **fields), play(shaky.url, steps, **fields)
        assert not shaky.faults
    assert only("final", results[0])[-1]["reason"] == "end"
    return results


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", INPUTS)
def test_dropped_connections_leave_the_finals_as_they_were(play, kind, seed):
    rng = random.Random(seed)
    faults = [("drop", rng.randint(5, 14)) for _ in range(4)]
    fields = {"input": INPUTS[kind], "offset": 12.5 * seed, "phrases": ["first"]}
    fields["buffer_bytes"] = 3000 if seed else 1 << 20  # With 3000, the caller has to wait.
    expected, events = both_ways(play, faults, script(kind, seed), **fields)
    assert only("final", events) == only("final", expected)
    assert [e["code"] for e in only("warning", events)] == ["reconnecting", "resumed"] * 4
    segment = 0
    for event in events:
        assert event.get("segment", segment) == segment
        segment += event["type"] == "final"


@pytest.mark.parametrize("kind", INPUTS)
def test_a_closing_or_busy_daemon_costs_no_word_and_no_flush(play, kind):
    faults = [("shutting_down", 9), (503, 0), ("overloaded", 17), ("shutting_down", 0)]
    steps = script(kind, 3, updates=False)
    expected, events = both_ways(play, faults, steps, input=INPUTS[kind])
    finals = only("final", events)
    assert words(events) == words(expected)
    assert [final["segment"] for final in finals] == list(range(len(finals)))
    assert sum(final["reason"] == "flush" for final in finals) == steps.count(("flush", None))


def test_a_connection_lost_after_the_last_final_does_not_repeat_it(play):
    expected, events = both_ways(
        play, [("no done", None)], script("audio", 0), input=INPUTS["audio"]
    )
    assert events == expected


SPEECH = [("send", b"\1" * FRAME_BYTES * 10), ("end", None)]
HEADERS = [
    *[b"BW64\n\0\0\0WAVE", b"fLaC\x80", b"OggS\0", b"\x1a\x45\xdf\xa3", b"ID3\4\0"],
    *[b"\0\0\0\nftyp", b"FORM\0\0\0\0AIFF", b".snd\0", b"caff\0\1", b"NIST_1A", b"#!AMR"],
    *[b"\x30\x26\xb2\x75\x8e\x66", b"RIFF\0\0\0\0AVI ", b"FLV\1\5\0\0\0"],
    *[b"RIFX\0\0\0\0WAVE", b"riff.\x91\xcf\x11", b"wvpk\1\1\0\0"],
]


def test_those_are_the_headers_that_the_daemon_reads():
    assert sorted(map(container_of, HEADERS)) == sorted(_SIGNATURES)


@pytest.mark.parametrize(
    ("input", "header"),
    [({"encoding": "auto"}, b""), *(({"rate": 8000}, header) for header in HEADERS)],
)
def test_a_stream_with_a_header_says_that_it_cannot_resume(play, input, header):
    steps = [("send", header[:2]), ("send", header[2:]), *SPEECH]
    with Echo([("drop", 4)]) as echo:
        error = play(echo.url, steps, input=input)[-1]
    assert error["code"] == "connection_lost"
    assert "compressed" in error["message"] and "cannot resume" in error["message"]
    assert len(echo.starts) == 1


def test_a_refusal_comes_after_the_words_so_far_and_is_not_retried(play):
    with Echo([("bad_input", 4)]) as echo:
        events = play(echo.url, SPEECH, input=INPUTS["audio"])
    assert len(words(events)) == 2
    assert events[-1] == {
        "type": "error",
        "code": "bad_input",
        "message": "told to fail with bad_input",
    }
    assert len(echo.starts) == 1


@pytest.mark.parametrize("fault", [(503, 0), ("drop", 2)])
def test_it_backs_off_and_gives_up_when_no_attempt_makes_progress(play, fault):
    with Echo([("drop", 2)] + [fault] * 100) as echo:
        error = play(echo.url, SPEECH, retry_seconds=0.5, input=INPUTS["audio"])[-1]
    assert error["code"] == "connection_lost"
    assert 2 <= len(echo.requests) <= 6


def test_a_wrong_address_fails_at_once(play):
    with Echo([(404, 0)] * 100) as echo:
        [error] = play(echo.url, SPEECH, input=INPUTS["audio"])
    assert error["code"] == "unreachable"
    assert f"127.0.0.1:{echo.port}" in error["message"]
    assert len(echo.requests) == 1


def test_a_refused_update_is_not_carried_into_the_next_connection(play):
    sentence = [("send", b"\1" * FRAME_BYTES * 2), ("flush", None)]
    steps = []
    for phrases in (["one"], REFUSED, ["two"], REFUSED, REFUSED):
        steps += [*sentence, ("update", {"phrases": phrases})]
    steps += [*sentence, *sentence, ("end", None)]
    faults = [("shutting_down", 5), ("shutting_down", 9)]
    steady, shaky = both_ways(play, faults, steps, input=INPUTS["audio"])
    assert words(shaky) == words(steady) and words(shaky)[-1]["word"].endswith("+two")
    refusals = [event for event in only("warning", shaky) if event["code"] == "update_refused"]
    assert [refusal["update"] for refusal in refusals] == [1, 3, 4]
