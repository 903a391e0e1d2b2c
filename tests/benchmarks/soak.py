"""Thousands of short streams, a tenth of them dropped rudely: memory and descriptors stay flat."""

import argparse
import asyncio
import json
import os
import socket
import struct

from websockets.asyncio.client import connect

from tests.daemon import Daemon, wait_for
from tests.server.line import AUDIO, speech
from tests.support import DATA

CALLERS = 4
SHORT = speech("forward")[:24_000]


def _script(number):
    """A path and its messages, cycling through the kinds of stream."""
    start = {"type": "start", "input": AUDIO}
    flac = (DATA / "forward.flac").read_bytes()[:12_000]
    kinds = [
        ("/v1/stream", [start, SHORT, {"type": "end"}]),
        ("/", [{"config": {"sample_rate": 16000}}, SHORT, {"eof": 1}]),
        ("/v1/stream", [start | {"input": AUDIO | {"rate": 44100}}, SHORT, {"type": "end"}]),
        ("/v1/stream", [start | {"input": AUDIO | {"encoding": "auto"}}, flac, {"type": "end"}]),
        ("/v1/stream", [start | {"phrases": [f"go {number}"]}, SHORT, {"type": "end"}]),
        ("/v1/stream", [start | {"grammar": ["go", f"go {number}"]}, SHORT, {"type": "end"}]),
        ("/v1/stream", [start, SHORT, {"type": "mistake"}]),
    ]
    return kinds[number % len(kinds)]


async def _call(url, number):
    path, (*opening, last) = _script(number)
    async with connect(url + path, proxy=None, open_timeout=120, ping_interval=None) as line:
        for message in opening:
            await line.send(message if isinstance(message, bytes) else json.dumps(message))
        if number % 10 == 0:
            await line.recv()
            reset = struct.pack("ii", 1, 0)
            line.transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, reset
            )
            line.transport.abort()
        else:
            await line.send(json.dumps(last))
            await line.wait_closed()
            assert line.close_code == (1008 if last == {"type": "mistake"} else 1000), (
                line.close_reason
            )


def churn(daemon, numbers, callers=CALLERS):
    """Run these streams, and return the daemon's private MB and descriptors afterwards."""

    async def caller(share):
        for number in share:
            await _call(daemon.url, number)

    async def everyone():
        await asyncio.gather(*(caller(numbers[first::callers]) for first in range(callers)))

    others = daemon.metric("streams")
    asyncio.run(everyone())
    wait_for(lambda: daemon.metric("streams") <= others)
    return daemon.metric("private_memory_bytes") / 1e6, descriptors(daemon)


def descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.process.pid}/fd"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=5000)
    step = parser.parse_args().streams // 10
    print("| Streams so far | Dropped | Private memory, MB | Descriptors |\n|---|---|---|---|")
    with Daemon() as daemon:
        for done in range(step, 11 * step, step):
            megabytes, files = churn(daemon, range(done - step, done))
            dropped = daemon.metric("streams_dropped_total")
            print(f"| {done:,} | {dropped:.0f} | {megabytes:.1f} | {files} |", flush=True)


if __name__ == "__main__":
    main()
