"""Choosing and opening a device, with a stand-in for PortAudio that can refuse and overflow."""

import sys
from types import SimpleNamespace

import pytest

from streamdp_client import Client, ClientError, Microphone, microphone
from tests.clients.echo import Echo

DEVICES = [
    {"name": "HDMI", "default_samplerate": 48000.0, "max_input_channels": 0},
    {"name": "USB Headset", "default_samplerate": 44100.0, "max_input_channels": 2},
    {"name": "USB Camera 1", "default_samplerate": 16000.0, "max_input_channels": 1},
]


class PortAudioError(Exception):
    pass


@pytest.fixture
def portaudio(monkeypatch):
    """Its devices take only their own rate and channels. `deliver` records a block."""

    def open_stream(device, samplerate, channels, callback, **_):
        if (samplerate, channels) != tuple(DEVICES[device].values())[1:]:
            raise PortAudioError("Invalid sample rate")
        fake.deliver = lambda block, overflow=False: callback(
            block, 0, None, SimpleNamespace(input_overflow=overflow)
        )
        return SimpleNamespace(samplerate=samplerate, channels=channels, start=int, close=int)

    fake = SimpleNamespace(
        query_devices=lambda: DEVICES,
        default=SimpleNamespace(device=[2, 0]),
        RawInputStream=open_stream,
        PortAudioError=PortAudioError,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", fake)
    return fake


@pytest.mark.parametrize(
    ("wanted", "name"),
    [(None, "USB Camera 1"), (1, "USB Headset"), ("1", "USB Headset"), ("camera", "USB Camera 1")],
)
def test_a_device_is_chosen_by_number_or_name(portaudio, wanted, name):
    assert Microphone(wanted).name == name


@pytest.mark.parametrize(("wanted", "problem"), [("usb", "more than one"), (0, "no microphone")])
def test_a_choice_that_fails_lists_the_devices(portaudio, wanted, problem):
    with pytest.raises(ClientError, match=f"(?s){problem}.*1  USB Headset.*2  USB Camera"):
        Microphone(wanted)


def test_having_no_device_is_said(portaudio):
    portaudio.query_devices = lambda: DEVICES[:1]
    with pytest.raises(ClientError, match="no microphone was found"):
        Microphone()


def test_a_device_that_refuses_16_khz_is_used_as_it_is_and_overflows_are_reported(portaudio):
    source = Microphone("headset")
    portaudio.deliver(b"\1" * 160)
    portaudio.deliver(b"\2" * 160, overflow=True)
    source.stop()
    with Echo() as echo:
        transcript = Client(echo.url).transcribe(source)
    assert echo.starts[0]["input"] == {"kind": "audio", "rate": 44100, "channels": 2}
    assert len(transcript.words) == 2
    assert [warning.code for warning in transcript.warnings] == ["overflow"]


def test_unread_audio_is_bounded(portaudio, monkeypatch):
    monkeypatch.setattr(microphone, "BACKLOG_SECONDS", 2.5 * microphone.BLOCK_SECONDS)
    with Microphone() as source:
        for _ in range(5):
            portaudio.deliver(b"\0\x40")
    assert (len(list(source)), source.overflows, source.level) == (3, 2, 0.5)


def test_a_device_that_falls_silent_is_an_error(portaudio, monkeypatch):
    monkeypatch.setattr(microphone, "DEAD_SECONDS", 0.01)
    with pytest.raises(ClientError, match="unplugged"):
        list(Microphone())
