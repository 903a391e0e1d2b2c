"""Sends our own daemon damaged uploads, Realtime sessions and Wyoming utterances.

Each must get an answer, and none may make the daemon log an error.
"""

import argparse
import json
import socket
from collections import Counter
from random import Random

from websockets.exceptions import ConnectionClosed

from tests.benchmarks.fuzz_inputs import damaged
from tests.benchmarks.fuzz_messages import spoilt
from tests.daemon import Daemon
from tests.server.line import PATIENCE_SECONDS, Line, speech
from tests.server.peers import FORM_TYPE, PCM_16K, TRANSCRIPTIONS, append, form, update, wav

SOUND = speech("forward")[:8000]
HINTS = {"model": "whisper-1", "language": "en", "prompt": "Go: 4 it, Zoë."}


def _upload(daemon, random):
    fields = HINTS | {"response_format": "verbose_json", "timestamp_granularities[]": "word"}
    fields |= {"keywords": '["go"]', "chunking_strategy[silence_duration_ms]": "200"}
    kind = random.choice(["field", "form", "header"])
    if kind == "field":
        name = random.choice(list(fields))
        fields[name] = str(spoilt(fields[name], random))
    body = form(wav(SOUND[:600]), **{k: v.encode(errors="replace") for k, v in fields.items()})
    body = damaged(body, random) if kind == "form" else body
    headers = f"Content-Type: {FORM_TYPE}\r\nOrigin: {daemon.http}\r\n".encode()
    headers = damaged(headers, random).strip() + b"\r\n" if kind == "header" else headers
    start = f"POST {TRANSCRIPTIONS} HTTP/1.1\r\nHost: 127.0.0.1:{daemon.port}\r\n"
    start += f"Content-Length: {len(body)}\r\n"
    with socket.create_connection(("127.0.0.1", daemon.port), PATIENCE_SECONDS) as client:
        client.sendall(start.encode() + headers + b"\r\n" + body)
        status = int(client.makefile("rb").read().split()[1])
    assert status < 500
    return status == 200


def _realtime(daemon, random):
    transcription = HINTS | {"keywords": ["go"], "delay": "low"}
    detection = {"type": "server_vad", "threshold": 0.5, "silence_duration_ms": 200}
    setup = update(format=PCM_16K, transcription=transcription, turn_detection=detection)
    events = [setup, append(SOUND), setup, {"type": "input_audio_buffer.commit", "event_id": "a"}]
    at = random.randrange(len(events))
    events[at] = spoilt(events[at], random)
    with Line(daemon, "/v1/realtime") as line:
        line.send(*map(json.dumps, events), {"type": "input_audio_buffer.clear"})
        kinds = []
        while "input_audio_buffer.cleared" not in kinds:
            try:
                kinds.append(line.receive()["type"])
            except ConnectionClosed:
                assert kinds[-1] == "error"
                break
    return "error" not in kinds


def _wyoming(daemon, random):
    request = {"name": "default", "language": "en", "transcript_names": ["Zoë"]}
    layout = {"rate": 16000, "width": 2, "channels": 1}
    headers = [{"type": "transcribe", "data": request}, {"type": "audio-start", "data": layout}]
    headers.append({"type": "audio-chunk", "data": layout, "payload_length": len(SOUND)})
    at = random.randrange(len(headers))
    headers[at] = spoilt(headers[at], random)
    lines = "".join(json.dumps(header) + "\n" for header in headers).encode()
    answer = b""
    with socket.create_connection(("127.0.0.1", daemon.wyoming_port), PATIENCE_SECONDS) as client:
        client.sendall(lines + SOUND + b'{"type": "audio-stop"}\n')
        while b"transcript-stop" not in answer and (more := client.recv(4096)):
            answer += more
    assert b"transcript-stop" in answer or b'"error"' in answer
    return b"transcript-stop" in answer


PROTOCOLS = {"upload": _upload, "realtime": _realtime, "wyoming": _wyoming}


def fuzz(daemon, protocol, seeds):
    outcomes = Counter()
    for seed in seeds:
        try:
            outcomes["decoded" if PROTOCOLS[protocol](daemon, Random(seed)) else "refused"] += 1
        except Exception as error:
            error.add_note(f"with {protocol} and the seed {seed}")
            raise
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=1000)
    options = parser.parse_args()
    print("| Protocol | Decoded | Refused |\n|---|---|---|")
    with Daemon("--wyoming-port", 0) as daemon:
        for protocol in PROTOCOLS:
            outcomes = fuzz(daemon, protocol, range(options.rounds))
            print(f"| {protocol} | {outcomes['decoded']} | {outcomes['refused']} |")
        errors = [line for line in daemon.log.splitlines() if '"level": "error"' in line]
    raise SystemExit("\n".join(errors) or None)


if __name__ == "__main__":
    main()
