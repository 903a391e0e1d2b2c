"""A file that is posted in Deepgram's way: as the whole body of the request."""

import contextlib
from http import HTTPStatus

import msgspec
from websockets.datastructures import Headers
from websockets.http11 import Response

from streamdp.errors import RequestError, StreamdpError
from streamdp.server.faults import STATUSES, overloaded
from streamdp.server.network import pages
from streamdp.server.network.form import check_file_size
from streamdp.server.network.upload import MAX_SECONDS, Upload
from streamdp.server.protocols.deepgram.prerecorded import NextChannel, Prerecorded
from streamdp.server.protocols.jobs import Flush
from streamdp.system.scratch import ScratchFile

_EXAMPLE = "as `curl --data-binary @talk.wav` does"


class Body:
    """Stores the body as it arrives."""

    def __init__(self, headers: Headers, max_bytes: int) -> None:
        kind = "".join(headers.get_all("Content-Type")).lower()
        if kind.startswith("application/json"):
            raise RequestError(f"this server fetches no `url`; send the audio itself, {_EXAMPLE}")
        if kind.startswith("multipart/"):
            raise RequestError(f"send the audio as the whole body and not in a form, {_EXAMPLE}")
        check_file_size(int(headers.get("Content-Length", "0")), max_bytes)
        self.fields: dict[str, list[str]] = {}
        self._max_bytes, self._size = max_bytes, 0
        self._file: ScratchFile | None = None

    def feed(self, data: bytes) -> None:
        self._size += len(data)
        check_file_size(self._size, self._max_bytes)
        try:
            self._file = self._file or ScratchFile(self._max_bytes)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise overloaded(f"the server cannot store the file ({error.strerror})") from None

    def finish(self) -> ScratchFile:
        if self._file is None:
            raise RequestError(f"the request has no body; send the audio, {_EXAMPLE}")
        return self._file

    def discard(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # The disk may be full.
                self._file.close()


class Posting(Upload):
    _protocol: Prerecorded

    def _submit_audio(self, file: ScratchFile) -> None:
        from streamdp.audio.files import AudioFile  # Not at launch: it loads NumPy.

        query, channel, elapsed = self._protocol.query, 0, 0.0
        while True:
            file.seek(0)
            with AudioFile(
                file,
                channel if query.multichannel else None,
                rate=query.sample_rate if query.raw_encoding else None,
                encoding=query.raw_encoding,
                channels=query.channels,
                max_seconds=MAX_SECONDS,
            ) as audio:
                if not channel:
                    self._on_loop(self._submit, self._protocol.start(audio.rate))
                if (seconds := self._submit_samples(audio)) is None:
                    return
                channel, elapsed = channel + 1, elapsed + seconds
                if not query.multichannel or channel >= audio.channels:
                    self._on_loop(self._finish, seconds, audio.notices)
                    return
            self._on_loop(self._submit, Flush())
            self._on_loop(self._submit, NextChannel(elapsed))


def refusal(request_id: str, error: StreamdpError) -> Response:
    """In Deepgram's form. Websocket libraries often show only the headers."""
    status = HTTPStatus(STATUSES[error.code])
    code = "INVALID_AUTH" if status == HTTPStatus.UNAUTHORIZED else status.phrase
    body = {"err_code": code, "err_msg": str(error), "request_id": request_id}
    response = pages.response(status, msgspec.json.encode(body), pages.JSON)
    response.headers["dg-error"] = str(error)[:300].encode("unicode_escape").decode()
    return response
