"""A rolling restart behind our HAProxy file, heard through LiveKit's own plug-in."""

import asyncio

from tests.daemon import Daemon, wait_for
from tests.deploy.balancer import Balancer, fetch
from tests.server.line import PATIENCE_SECONDS, says, silence, speech
from tests.support import package, program

program("haproxy")
plugin, rtc = package("livekit.plugins.openai"), package("livekit.rtc")
aiohttp = package("aiohttp")
RATE = 24_000


async def hear(stream, name):
    audio = speech(name, RATE) + silence(1.5, RATE)
    stream.push_frame(rtc.AudioFrame(audio, RATE, 1, len(audio) // 2))
    async with asyncio.timeout(PATIENCE_SECONDS):
        async for event in stream:
            if event.type == "final_transcript":
                return event.alternatives[0].text


def test_a_call_outlives_the_restart_of_every_daemon():
    daemons = [Daemon(wait=False), Daemon(wait=False)]

    def serving():
        return [daemon for daemon in daemons if daemon.metric("streams")]

    def restart():
        (old,) = wait_for(serving)
        old.terminate()
        assert old.wait() == 0
        old.close()
        daemons.remove(old)
        wait_for(serving)  # The plug-in has connected to the other.
        daemons.append(Daemon(port=old.port))

    async def call(address):
        async with aiohttp.ClientSession() as session:
            engine = plugin.STT(base_url=address + "/v1", api_key="unused", use_realtime=True)
            engine._session = session  # An agent's job would supply it.
            stream, texts = engine.stream(), []
            for name in "meeting", "weather":
                texts.append(await hear(stream, name))
                await asyncio.to_thread(restart)
            texts.append(await hear(stream, "meeting"))
            await stream.aclose()
            return texts

    try:
        for daemon in daemons:
            daemon.wait_until_ready()
        with Balancer(*daemons) as balancer:
            assert fetch(balancer.http + "/readyz")[0] == 200
            assert says(" ".join(asyncio.run(call(balancer.http))), "meeting", "weather", "meeting")
    finally:
        for daemon in daemons:
            daemon.close()
