"""`serve --phrases` and `serve --grammar`."""

from tests.daemon import Daemon
from tests.server.line import Line, heard, speech, transcribe
from tests.server.peers import PCM_16K, append, converse, post, sdk, transcript, update, utterance
from tests.support import CLIPS


def by_vosk(daemon, name):
    line = Line(daemon, "/").send({"config": {"sample_rate": 16000}}, speech(name), {"eof": 1})
    return " ".join(reply.get("text", "") for reply in line.rest()).strip()


def test_every_protocol_gets_the_phrases_unless_a_stream_has_its_own(tmp_path):
    (tmp_path / "phrases").write_text("MeeTing\n")
    with Daemon("--phrases", tmp_path / "phrases", "--wyoming-port", 0, "--workers", 2) as daemon:
        commit = {"type": "input_audio_buffer.commit"}
        realtime = Line(daemon, "/v1/realtime")
        realtime.send(update(format=PCM_16K), append(speech("meeting")), commit)
        removed = Line(daemon).start(phrases=["MornIng"]).send({"type": "update", "phrases": None})
        for text in (
            realtime.until("conversation.item.input_audio_transcription.completed")[-1][
                "transcript"
            ],
            heard(removed.finish(speech("meeting"))),
            transcribe(daemon, "meeting"),
            by_vosk(daemon, "meeting"),
            post(sdk(daemon)).text,
            transcript(converse(daemon, *utterance("meeting"))),
        ):
            assert "MeeTing" in text
        own = post(sdk(daemon), keywords=["MornIng"]).text
        assert "MornIng" in own and "MeeTing" not in own


def test_the_grammar_rejects_other_speech_unless_a_stream_has_its_own(tmp_path):
    (tmp_path / "grammar").write_text(f"{CLIPS['forward']}\nstop\n")
    with Daemon("--grammar", tmp_path / "grammar") as daemon:
        assert [by_vosk(daemon, name) for name in ("forward", "meeting")] == [
            CLIPS["forward"],
            "[unk]",
        ]
        own = Line(daemon).start(grammar=[CLIPS["meeting"]])
        assert heard(own.finish(speech("meeting"))) == CLIPS["meeting"]
