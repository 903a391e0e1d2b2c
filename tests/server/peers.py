"""OpenAI's and Wyoming's own client libraries, pointed at a test daemon."""

import base64
import http.client
import io
import socket
import subprocess

import numpy as np
import openai
import soundfile
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.event import Event, read_event, write_event

from tests.server.line import PATIENCE_SECONDS, pieces, speech
from tests.support import DATA, program

TRANSCRIPTIONS = "/v1/audio/transcriptions"
FORM_TYPE = "multipart/form-data; boundary=cut"
PCM_16K = {"type": "audio/pcm", "rate": 16000}


def certify(folder):
    """The files of a new certificate for loopback, and of its key."""
    cert, key = folder / "cert.pem", folder / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    return cert, key


def sdk(daemon, key="unused"):
    """It raises if an answer is not of the type that it expects."""
    return openai.OpenAI(
        base_url=daemon.http + "/v1",
        api_key=key,
        max_retries=0,
        http_client=openai.DefaultHttpxClient(verify=daemon.tls or False, trust_env=False),
        _strict_response_validation=True,
    )


def post(client, **fields):
    defaults = {"model": "whisper-1", "file": DATA / "meeting.flac"}
    return client.audio.transcriptions.create(**defaults | fields)


def wav(data, rate=16000, subtype="PCM_16", format="WAV"):
    file = io.BytesIO()
    soundfile.write(file, np.frombuffer(data, np.int16), rate, subtype, format=format)
    return file.getvalue()


def form(audio, **fields):
    """A body of `FORM_TYPE`, with the file first."""
    parts = [('"file"; filename="talk"', audio), *((f'"{k}"', v) for k, v in fields.items())]
    head = "--cut\r\nContent-Disposition: form-data; name={}\r\n\r\n"
    return b"".join(head.format(name).encode() + v + b"\r\n" for name, v in parts) + b"--cut--\r\n"


def begin_upload(daemon, length, beginning):
    upload = http.client.HTTPConnection("127.0.0.1", daemon.port, PATIENCE_SECONDS)
    headers = {"Content-Type": FORM_TYPE, "Content-Length": length}
    upload.request("POST", TRANSCRIPTIONS, beginning, headers)
    return upload


def update(**fields):
    session = {"type": "transcription", "audio": {"input": fields}}
    return {"type": "session.update", "session": session}


def append(audio):
    return {"type": "input_audio_buffer.append", "audio": base64.b64encode(audio).decode()}


def utterance(name, **request):
    """The events that Home Assistant sends for a clip."""
    chunks = [AudioChunk(16000, 2, 1, piece) for piece in pieces(speech(name), 2048)]
    return [
        Transcribe(**{"language": "en"} | request),
        AudioStart(16000, 2, 1),
        *chunks,
        AudioStop(),
    ]


class WyomingLine:
    def __init__(self, daemon):
        self.socket = socket.create_connection(("127.0.0.1", daemon.wyoming_port), PATIENCE_SECONDS)
        self._input = self.socket.makefile("rb")

    def send(self, *events):
        """All in one piece, so that the server has them before it can close."""
        data = io.BytesIO()
        for event in events:
            if isinstance(event, bytes):
                data.write(event)
            else:
                write_event(event if isinstance(event, Event) else event.event(), data)
        self.socket.sendall(data.getvalue())
        return self

    def until(self, kind):
        """The events up to the first of this type, or up to the server's close."""
        events = []
        while (not events or events[-1].type != kind) and (event := read_event(self._input)):
            events.append(event)
        return events

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._input.close()
        self.socket.close()


def converse(daemon, *events, until="transcript-stop"):
    with WyomingLine(daemon) as line:
        return line.send(*events).until(until)


def transcript(events):
    (text,) = (Transcript.from_event(e).text for e in events if Transcript.is_type(e.type))
    return text
