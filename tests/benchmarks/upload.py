"""Posts a long recording to OpenAI's route: memory stays flat, and a live stream is not held up."""

import argparse
import itertools
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import soundfile

from tests.daemon import Daemon
from tests.server.line import Line, pieces, speech
from tests.server.peers import post, sdk
from tests.support import SHARED

RATE = 16_000
MESSAGE_SECONDS = 0.1


def record(path, minutes):
    """The clips of `clean`, over and over."""
    clips = itertools.cycle(sorted((SHARED / "speech" / "clean").glob("*.flac")))
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        while file.frames < minutes * 60 * RATE:
            file.write(soundfile.read(next(clips), dtype="int16")[0])


def live_call(daemon):
    """Milliseconds from the end of a sentence, spoken in real time, to its final."""
    with Line(daemon).start(lattice=False) as line:
        for message in pieces(speech("meeting"), round(2 * RATE * MESSAGE_SECONDS)):
            time.sleep(MESSAGE_SECONDS)
            line.send(message)
        ended = time.monotonic()
        line.send({"type": "end"}).until("final")
        return 1000 * (time.monotonic() - ended)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Daemon() as daemon, ThreadPoolExecutor() as pool:
        record(path := Path(folder, "long.wav"), options.minutes)
        client = sdk(daemon).with_options(timeout=None)
        post(client)
        alone = [live_call(daemon) for _ in range(5)]
        memory, cpu = [daemon.metric("private_memory_bytes")], daemon.metric("cpu_seconds_total")
        with path.open("rb") as file:
            upload, beside = pool.submit(post, client, file=file, response_format="srt"), []
            while not upload.done():
                beside.append(live_call(daemon))
                memory.append(daemon.metric("private_memory_bytes"))
        cpu = daemon.metric("cpu_seconds_total") - cpu
        rows = {
            "The file, MB": path.stat().st_size / 1e6,
            "Subtitles": upload.result().count("-->"),
            "CPU seconds, with the live stream's": cpu,
            "Private memory before, MB": memory[0] / 1e6,
            "Private memory at most, MB": max(memory) / 1e6,
            "A live stream's median final alone, ms": statistics.median(alone),
            "The same beside the upload, ms": statistics.median(beside),
            "Its slowest beside the upload, ms": max(beside),
        }
    print("| What | Measured |\n|---|---|")
    for name, value in rows.items():
        print(f"| {name} | {value:.0f} |")


if __name__ == "__main__":
    main()
