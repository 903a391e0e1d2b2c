"""Sends our own daemon damaged conversations: each must end in a result or in one of our errors.

With --bounds the daemon's kernels are compiled afresh with NUMBA_BOUNDSCHECK=1.
"""

import argparse
import contextlib
import json
import socket
import tempfile
from collections import Counter
from random import Random

import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.frames import Frame, Opcode

from streamdp.server.faults import CLOSE_CODES
from tests.benchmarks.fuzz_inputs import damaged
from tests.daemon import Daemon
from tests.server.line import AUDIO, PATIENCE_SECONDS, Line, speech
from tests.support import DATA

VALUES = [
    None,
    True,
    0,
    -1,
    1,
    2,
    0.5,
    1e-300,
    1e300,
    2**31,
    2**64,
    10**400,
    "",
    " ",
    "\0",
    "[unk]",
]
VALUES += ["<b>", "é’٣", "\ud800", "a" * 5000, "AH", [], [[]], [""], [None], {}, {"kind": "scores"}]
GRAMMAR = """#JSGF V1.0 UTF-8 en; grammar g; /* two rules */
public <go> = [please] go (/2/ forward {f} | /0.5/ "back ward") <far>+ <NULL>;
<far> = ten | meters <far> stop | <VOID> | two*;"""
HANDSHAKE = (
    b"GET /v1/stream?token=a HTTP/1.1\r\nHost: localhost\r\nOrigin: http://localhost\r\n"
    b"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Protocol: streamdp, bearer.YQ\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)


def conversations(model):
    """Good ones, which between them use every field."""
    sound = speech("forward")[:30_000]
    rows = np.log(np.random.default_rng(0).dirichlet([0.05] * len(model["tokens"]), 40) + 1e-9)
    options = {"type": "start", "latency": "low", "nbest": 3, "endpoint": 0.2, "offset": 1.5}
    options |= {"beam": 9, "max_active": 50, "rejection": 0.3, "activity": True, "lattice": True}
    audio = AUDIO | {"channels": 1, "channel": 0}
    scores = {"kind": "scores", "scale": "log_probs", "dtype": "float32", "frame_seconds": 0.02}
    scores |= {"tokens": model["tokens"], "blank": model["blank"]}
    phrases = ["Go 4 it!", {"text": "Zoë", "boost": 2, "sounds_like": ["zo ee"]}]
    heard = [
        {"start": at, "end": at + 1, "candidates": [[phone, 0.2], ["ah0", 2]]}
        for at, phone in enumerate(["G", "OW", "T", "EH", "N"])
    ]
    phones = {"type": "phones", "segments": heard}
    config = {"sample_rate": 16000.0, "words": 1, "max_alternatives": 3}
    flush, compressed = {"type": "flush"}, (DATA / "forward.flac").read_bytes()[:9000]
    return [
        [options | {"input": audio, "phrases": phrases}, sound, flush, sound],
        [options | {"input": audio, "grammar": GRAMMAR}, sound],
        [options | {"input": audio}, sound, {"type": "update", "grammar": ["go", "go ten"]}, sound],
        [options | {"input": {"kind": "audio", "encoding": "auto"}}, compressed, flush],
        [options | {"input": scores}, rows.astype(np.float32).tobytes(), flush],
        [options | {"input": {"kind": "phones"}, "alignments": True}, phones, flush],
        [options | {"input": {"kind": "phones"}, "grammar": GRAMMAR}, phones],
        [{"config": config | {"phrase_list": ["go ten", "[unk]"]}}, sound, {"reset": 1}, sound],
    ]


def spoilt(value, random):
    """The same, but for one part somewhere inside it."""
    if isinstance(value, dict | list) and value and random.random() < 0.9:
        value = value.copy()
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if random.random() < 0.1:
            del value[key]
        else:
            value[key] = spoilt(value[key], random)
        return value
    if isinstance(value, bytes):
        return damaged(value, random)
    if isinstance(value, str) and random.random() < 0.7:
        return damaged(value.encode(), random).decode(errors="replace")
    return random.choice(VALUES)


def _converse(daemon, good, random):
    messages = list(good)
    at, kind = random.randrange(len(good)), random.random()
    if kind < 0.1:
        random.shuffle(messages)
    elif kind < 0.3 and "grammar" in good[0]:
        messages[0] = good[0] | {"grammar": spoilt(GRAMMAR, random)}
    else:
        messages[at] = spoilt(good[at], random)
    is_vosk = "config" in good[0]
    with Line(daemon, "/" if is_vosk else "/v1/stream") as line:
        with contextlib.suppress(ConnectionClosed):
            for message in [*messages, {"eof": 1} if is_vosk else {"type": "end"}]:
                line.send(message if isinstance(message, bytes) else json.dumps(message))
        code = line.rest()[-1].get("code")
    assert line.close_code == CLOSE_CODES.get(code, 1000), f"closed with {line.close_code}"
    assert code != "internal", "an internal error"
    return code or "decoded"


def _garble(daemon, good, random):
    """Damage the bytes under the messages: the HTTP request or the frames."""
    frames = b"".join(
        Frame(Opcode.BINARY, message[:2000]).serialize(mask=True)
        if isinstance(message, bytes)
        else Frame(Opcode.TEXT, json.dumps(message).encode()).serialize(mask=True)
        for message in good
    )
    data = (
        damaged(HANDSHAKE, random) if random.random() < 0.5 else HANDSHAKE + damaged(frames, random)
    )
    client = socket.create_connection(("127.0.0.1", daemon.port), PATIENCE_SECONDS)
    with client, contextlib.suppress(ConnectionError):
        client.sendall(data)
        client.shutdown(socket.SHUT_WR)
        client.makefile("rb").read()
    return "garbled bytes"


def fuzz(daemon, seeds):
    """How the conversations ended, and a report of each fault."""
    good = conversations(json.loads(daemon.get("/v1/models")[2])["models"][0])
    outcomes, faults = Counter(), []
    for seed in seeds:
        random = Random(seed)
        try:
            attempt = _garble if random.random() < 0.2 else _converse
            outcomes[attempt(daemon, random.choice(good), random)] += 1
        except Exception as error:
            faults.append(f"seed {seed}: {error!r}")
    return outcomes, faults + [
        line for line in daemon.log.splitlines() if '"level": "error"' in line
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--bounds", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": cache}
        with Daemon(env=checked if options.bounds else None) as daemon:
            outcomes, faults = fuzz(daemon, range(options.seed, options.seed + options.rounds))
    print("| Outcome | Conversations |\n|---|---|")
    for name, count in [*outcomes.most_common(), ("crash, hang or internal error", len(faults))]:
        print(f"| {name} | {count} |")
    raise SystemExit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
