"""Calls through HAProxy while its two daemons are killed, and then restarted, in turn.

Each call is compared with the same audio decoded without a disturbance.
"""

import argparse
import asyncio
import contextlib
import itertools
import random
import time
from dataclasses import dataclass, field

from streamdp import Final, Recognizer
from streamdp.cli.load import read_clips
from streamdp.server.traffic import RATE, Clip
from streamdp.training.scoring import summed, word_errors
from streamdp_client import AsyncClient, ClientError
from streamdp_client import Final as ClientFinal
from tests.daemon import Daemon, wait_for
from tests.deploy.balancer import Balancer, fetch
from tests.support import SHARED

MESSAGE_BYTES = 3200
CLIPS_PER_CALL = 2


@dataclass
class Outcome:
    calls: list = field(default_factory=list)
    """Each clip with its finals."""
    failures: list = field(default_factory=list)
    resumes: int = 0

    def broken(self):
        """The calls in which a final is missing, repeated or out of order."""
        return [finals for clip, finals in self.calls if not _is_whole(clip, finals)]

    def word_errors(self):
        texts = ((clip.text, " ".join(f.text for f in finals)) for clip, finals in self.calls)
        return summed(itertools.starmap(word_errors, texts))


def _is_whole(clip, finals):
    starts = [word.start for final in finals for word in final.words]
    return (
        [final.segment for final in finals] == list(range(len(finals)))
        and all(
            earlier.settled <= later.start + 1e-3 for earlier, later in itertools.pairwise(finals)
        )
        and starts == sorted(set(starts))
        and abs(finals[-1].settled - len(clip.audio) / (2 * RATE)) < 1e-3
    )


async def _microphone(audio):
    began = time.monotonic()
    for start in range(0, len(audio), MESSAGE_BYTES):
        await asyncio.sleep(began + start / (2 * RATE) - time.monotonic())
        yield audio[start : start + MESSAGE_BYTES]


async def _caller(client, clips, outcome, disturbing):
    while not disturbing.done():
        clip, finals = next(clips), []
        try:
            async for event in client.listen(_microphone(clip.audio), rate=RATE):
                finals += [event] if isinstance(event, ClientFinal) else []
                outcome.resumes += getattr(event, "code", None) == "resumed"
            outcome.calls.append((clip, finals))
        except ClientError as error:
            outcome.failures.append(str(error))
            await asyncio.sleep(1)


def kill(daemon):
    daemon.kill()


def restart(daemon):
    daemon.terminate()
    assert daemon.wait() == 0


def disturbed(clips, callers, stop, times):
    """Keep callers talking while `stop` is done `times` times, to each daemon in turn."""
    outcome, pauses = Outcome(), random.Random(0)
    with contextlib.ExitStack() as stack:
        daemons = [stack.enter_context(Daemon(wait=False)) for _ in range(2)]
        for daemon in daemons:
            daemon.wait_until_ready()
        balancer = stack.enter_context(Balancer(*daemons))

        def disturb():
            for turn in range(times):
                victim = daemons[turn % 2]
                wait_for(lambda victim=victim: victim.metric("streams"))
                time.sleep(pauses.uniform(1, 2))
                stop(victim)
                daemons[turn % 2] = stack.enter_context(Daemon(port=victim.port))
                wait_for(lambda: fetch(balancer.http + "/readyz")[0] == 200)

        async def run():
            disturbing = asyncio.ensure_future(asyncio.to_thread(disturb))
            client, cycle = AsyncClient(balancer.url), itertools.cycle(clips)
            talking = (_caller(client, cycle, outcome, disturbing) for _ in range(callers))
            await asyncio.gather(disturbing, *talking)

        asyncio.run(run())
    return outcome


def _undisturbed_errors(outcome, recognizer):
    errors = {}
    for clip in {clip for clip, _ in outcome.calls}:
        stream = recognizer.stream(rate=RATE, partials=False)
        events = stream.feed(clip.audio) + stream.finish()
        errors[clip] = word_errors(
            clip.text, " ".join(e.text for e in events if isinstance(e, Final))
        )
    return summed(errors[clip] for clip, _ in outcome.calls)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--restarts", type=int, default=4)
    parser.add_argument("--callers", type=int, default=10)
    options, recognizer = parser.parse_args(), Recognizer()
    clips = read_clips(SHARED / "speech" / "clean")
    groups = [clips[at : at + CLIPS_PER_CALL] for at in range(0, len(clips), CLIPS_PER_CALL)]
    pause = bytes(RATE)
    calls = [Clip(pause.join(c.audio for c in g), " ".join(c.text for c in g)) for g in groups]
    print(
        "| Disturbance | Calls | Resumes | Failed calls | Calls with a final lost or repeated"
        " | Word errors | Undisturbed |\n|---|---|---|---|---|---|---|"
    )
    for name, stop, times in (
        ("SIGKILL", kill, options.kills),
        ("SIGTERM", restart, options.restarts),
    ):
        outcome = disturbed(calls, options.callers, stop, times)
        print(
            f"| {name}, {times} times | {len(outcome.calls)} | {outcome.resumes}"
            f" | {len(outcome.failures)} | {len(outcome.broken())}"
            f" | {outcome.word_errors().percent:.1f} %"
            f" | {_undisturbed_errors(outcome, recognizer).percent:.1f} % |",
            *set(outcome.failures),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
