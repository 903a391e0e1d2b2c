import io
import json
import os
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.daemon import Daemon, wait_for
from tests.server.line import Line, heard, of_type, plain, refusal, silence, speech, transcribe
from tests.server.peers import (
    PCM_16K,
    WyomingLine,
    append,
    begin_upload,
    form,
    transcript,
    update,
    utterance,
    wav,
)
from tests.server.puppet import Puppet
from tests.support import CLIPS

TALK = speech("meeting") * 2
MIDDLE = 128_000
"""A byte in the middle of the second sentence."""


def is_running(pid):
    try:
        os.kill(pid, 0)
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except ProcessLookupError:
        return False
    except FileNotFoundError:  # There is no /proc, or the process has just gone.
        return True


def mid_sentence(daemon, talk=TALK, **fields):
    line = Line(daemon).start(**fields).send(talk[:MIDDLE])
    while line.until("partial")[-1]["time"] < 3.8:
        pass
    return line


def worker_pids(daemon, count):
    wait_for(lambda: len(daemon.records("worker ready")) == count, 600)
    return {entry["worker"]: entry["pid"] for entry in daemon.records("worker ready")}


def test_audio_sent_while_the_model_loads_is_kept_and_transcripts_are_logged_on_request():
    with Puppet("--log-transcripts", held=True) as daemon:
        line = Line(daemon).start().send(speech("forward"), {"type": "end"})
        daemon.let_load()
        assert heard(line.rest()) == CLIPS["forward"]
        assert wait_for(lambda: daemon.records("final"))[0]["text"] == CLIPS["forward"]
        assert daemon.log.index('"stream opened"') < daemon.log.index('"ready"')
        (ready,) = daemon.records("ready")
        assert (ready["address"], ready["page"]) == (daemon.url, daemon.http + "/")
        daemon.process.stdin.close()
        assert daemon.wait() == 0


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_lets_each_stream_reach_its_next_pause(workers):
    with Daemon("--workers", workers, "--drain-timeout", 600) as daemon:
        speaking, quiet = mid_sentence(daemon), Line(daemon).start()
        vosk = Line(daemon, "/").send({"config": {"sample_rate": 16000}}, TALK[:MIDDLE])
        vosk.receive()
        daemon.terminate()
        assert (quiet.rest()[-1]["code"], quiet.close_code) == ("shutting_down", 1012)
        wait_for(lambda: daemon.get("/readyz")[::2] == (503, "shutting down\n"))
        assert daemon.get("/healthz")[0] == 200
        assert b"shutting_down" in refusal(daemon).body
        rest = TALK[MIDDLE:] + silence(2)
        *_, final, error = speaking.send(rest).rest()
        assert (final["reason"], error["code"]) == ("pause", "shutting_down")
        assert (
            vosk.send(rest).rest()[-1]["text"] == final["text"] == " ".join([CLIPS["meeting"]] * 2)
        )
        assert daemon.wait() == 0
        assert '"level": "error"' not in daemon.log


def test_sigterm_lets_an_upload_a_turn_and_an_utterance_finish():
    with Puppet("--drain-timeout", 600, "--wyoming-port", 0) as daemon:
        body, idle = form(wav(TALK[:MIDDLE] + silence(2) + TALK)), Line(daemon, "/v1/realtime")
        with WyomingLine(daemon) as wyoming:
            *audio, stop = utterance("meeting")
            wyoming.send(*audio).until("transcript-chunk")
            setup = update(format=PCM_16K, turn_detection={"silence_duration_ms": 1200})
            realtime = Line(daemon, "/v1/realtime").send(setup, append(TALK[:MIDDLE]))
            realtime.until("input_audio_buffer.speech_started")
            upload = begin_upload(daemon, len(body), body[:5000])
            wait_for(lambda: daemon.metric("streams") == 4)
            daemon.terminate()
            assert (of_type("error", idle.rest()), idle.close_code) == ([], 1012)
            late = Line(daemon, "/v1/realtime", origin=daemon.http)
            assert (late.rest(), late.close_code) == ([], 1012)
            upload.send(body[5000:])
            assert plain(transcript(wyoming.send(stop).until("transcript"))) == CLIPS["meeting"]
        *_, turn = realtime.send(append(TALK[MIDDLE:] + silence(2))).rest()
        assert plain(turn["transcript"]) == " ".join([CLIPS["meeting"]] * 2)
        assert realtime.close_code == 1012
        assert plain(json.load(upload.getresponse())["text"]).endswith(plain(turn["transcript"]))
        assert daemon.wait() == 0
        assert '"level": "error"' not in daemon.log


def test_at_the_deadline_the_stable_words_are_settled_and_another_daemon_goes_on(daemon):
    with Puppet("--drain-timeout", 0.2) as leaving:
        line, upload = mid_sentence(leaving, revise=False), begin_upload(leaving, 10_000, b"")
        wait_for(lambda: leaving.metric("streams") == 2)
        leaving.terminate()
        assert upload.getresponse().status == 503
        (final,) = of_type("final", line.rest())
        assert (final["reason"], line.close_code, leaving.wait()) == ("shutdown", 1012, 0)
    assert final["text"] and 0 < final["settled"] < MIDDLE / 32000
    rest = TALK[2 * round(final["settled"] * 16000) :]
    resumed = Line(daemon).start(offset=final["settled"]).finish(rest)
    assert heard([final, *resumed]) == " ".join([CLIPS["meeting"]] * 2)


def test_at_the_deadline_a_stream_with_a_header_gets_all_its_words_as_it_cannot_resume():
    file = io.BytesIO()
    soundfile.write(file, np.frombuffer(TALK, np.int16), 16000, format="WAV")
    with Puppet("--drain-timeout", 0) as daemon:
        line = mid_sentence(daemon, file.getvalue())
        daemon.terminate()
        (final,) = of_type("final", line.rest())
    assert (final["reason"], final["end"]) == ("shutdown", pytest.approx(MIDDLE / 32000, abs=0.01))


def test_workers_share_the_streams_and_the_limit_are_replaced_and_die_with_their_parent():
    with Daemon("--workers", 2, "--max-streams", 6, "--log-level", "debug") as daemon:
        lines = [Line(daemon).start() for _ in range(6)]
        assert refusal(daemon).status_code == 503
        wait_for(lambda: len(daemon.records("stream opened")) == 6)
        placed = {entry["stream"]: entry["worker"] for entry in daemon.records("stream opened")}
        assert Counter(placed.values()) == {0: 3, 1: 3}
        survivor = next(line for line in lines if placed[line.receive()["id"]] == 1)

        os.kill(worker_pids(daemon, 2)[0], signal.SIGKILL)
        wait_for(lambda: daemon.records("worker ended"))
        assert daemon.get("/readyz")[0] == 200
        assert transcribe(daemon) == CLIPS["forward"]
        pids = worker_pids(daemon, 3)
        assert (daemon.metric("workers_ready"), daemon.metric("streams")) == (2, 3)
        assert daemon.metric("worker_restarts_total") == 1
        assert daemon.metric("streams_started_total") == 7

        daemon.process.kill()
        assert survivor.rest()[-1]["code"] == "shutting_down"
        wait_for(lambda: not any(map(is_running, pids.values())))


def test_a_second_interrupt_ends_the_streams_at_once():
    with Daemon("--workers", 2, "--drain-timeout", 600) as daemon:
        line = mid_sentence(daemon)
        os.killpg(daemon.process.pid, signal.SIGINT)
        wait_for(lambda: daemon.records("shutting down"))
        os.killpg(daemon.process.pid, signal.SIGINT)
        assert of_type("final", line.rest())[0]["reason"] == "shutdown"
        assert daemon.wait() == 0
        assert "Traceback" not in daemon.log
