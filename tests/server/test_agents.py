"""The Deepgram plug-ins of two agent frameworks, given only the daemon's address."""

import asyncio

import pytest

from tests.server.line import pieces, says, silence, speech
from tests.support import package

TALK = silence(0.5) + speech("meeting") + silence(1.5)


def test_livekit_gets_interim_text_confidence_and_the_end_of_speech(daemon):
    aiohttp, rtc, plugin = map(package, ("aiohttp", "livekit.rtc", "livekit.plugins.deepgram"))

    async def listen():
        async with aiohttp.ClientSession() as session:
            address = f"{daemon.http}/v1/listen"
            stt = plugin.STT(base_url=address, api_key="unused", http_session=session)
            frames = [rtc.AudioFrame(x, 16000, 1, len(x) // 2) for x in pieces(TALK, 3200)]
            stream, events = stt.stream(), []
            for frame in frames:
                stream.push_frame(frame)
            async for event in stream:
                events.append(event)
                if event.type == "end_of_speech":
                    break
            await stream.aclose()
            return events, await stt.recognize(frames)

    events, posted = asyncio.run(asyncio.wait_for(listen(), 120))
    kinds = [event.type.value for event in events if event.type != "recognition_usage"]
    order = ["start_of_speech", "interim_transcript", "final_transcript", "end_of_speech"]
    assert list(dict.fromkeys(kinds)) == order
    for event in next(e for e in events if e.type == "final_transcript"), posted:
        assert says(event.alternatives[0].text, "meeting")
        assert event.alternatives[0].confidence > 0.5


def test_pipecat_gets_interim_text_and_a_transcript_when_it_finalizes(daemon):
    pytest.importorskip("pipecat")  # It holds other packages back, so only `benchmarks` has it.
    names = "frames.frames", "services.deepgram.stt", "tests.utils"
    frames, service, harness = (package(f"pipecat.{name}") for name in names)
    stt = service.DeepgramSTTService(base_url=daemon.http, api_key="unused", sample_rate=16000)
    # If it cannot use the address, it falls back to Deepgram's own.
    assert stt._client._client_wrapper.get_environment().production == daemon.url
    unpaused = speech("meeting")[: -len(silence(0.25))]
    audio = [frames.InputAudioRawFrame(x, 16000, 1) for x in pieces(unpaused, 3200)]

    class Waiting(list):
        """The harness ends its pipeline after the last frame, so the frames wait for the answer."""

        def __iter__(self):
            yield from [*audio, harness.SleepFrame(0.2), frames.VADUserStoppedSpeakingFrame()]
            for _ in range(600):
                if not done:
                    yield harness.SleepFrame(0.1)

    done, push = [], stt.push_frame

    async def watching(frame, *arguments):
        done.extend([frame] * isinstance(frame, frames.TranscriptionFrame))
        await push(frame, *arguments)

    stt.push_frame = watching
    down, _ = asyncio.run(harness.run_test(stt, frames_to_send=Waiting()))
    assert any(isinstance(frame, frames.InterimTranscriptionFrame) for frame in down)
    [final] = done
    assert says(final.text, "meeting")
    assert final.finalized
