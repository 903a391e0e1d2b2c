"""Stores a request's body as it arrives: its file on the disk, and any fields in memory."""

import abc
import contextlib
import re
from collections.abc import Callable, Mapping

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from streamdp.errors import InputError, LimitError, RequestError
from streamdp.options import MAX_PHRASES
from streamdp.server.faults import ParameterError, overloaded
from streamdp.server.settings import MAX_TEXT_BYTES, MIB
from streamdp.system.scratch import ScratchFile
from streamdp.system.textfile import to_utf8

_FILE = "file"
_MAX_PARTS = MAX_PHRASES + 100
_FORM_EXAMPLE = "as `curl -F file=@talk.wav` does"
_BODY_EXAMPLE = "as `curl --data-binary @talk.wav` does"


class Body(abc.ABC):
    _spare_bytes = 0
    """How much larger than its file the body may be."""

    def __init__(self, headers: Mapping[str, str], max_file_bytes: int) -> None:
        self._max_file_bytes = max_file_bytes
        self._check_size(int(headers.get("Content-Length", "0")) - self._spare_bytes)
        self.fields: dict[str, list[str]] = {}
        self._file: ScratchFile | None = None
        self._all_bytes = 0

    def feed(self, data: bytes) -> None:
        self._all_bytes += len(data)
        self._check_size(self._all_bytes - self._spare_bytes)
        try:
            self._store(data)
            if self._file:
                self._file.flush()
        except OSError as error:
            raise overloaded(f"the server cannot store the file ({error.strerror})") from None

    @abc.abstractmethod
    def finish(self) -> ScratchFile:
        """The file, which the caller must close."""

    def discard(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):  # The disk may be full.
                self._file.close()

    @abc.abstractmethod
    def _store(self, data: bytes) -> None: ...

    def _check_size(self, size: int) -> None:
        if size > self._max_file_bytes:
            limit = f"{self._max_file_bytes // MIB:,} MiB (--max-upload)"
            raise LimitError(f"the file is over the limit of {limit}; compress it or split it")


class WholeBody(Body):
    """Deepgram's way: the body is the file."""

    def __init__(self, headers: Mapping[str, str], max_file_bytes: int) -> None:
        kind = headers.get("Content-Type", "").lower()
        if kind.startswith("application/json"):
            problem = "this server fetches no `url`; send the audio itself"
            raise RequestError(f"{problem}, {_BODY_EXAMPLE}")
        if kind.startswith("multipart/"):
            problem = "send the audio as the whole body and not in a form"
            raise RequestError(f"{problem}, {_BODY_EXAMPLE}")
        super().__init__(headers, max_file_bytes)

    def finish(self) -> ScratchFile:
        if self._file is None:
            raise RequestError(f"the request has no body; send the audio, {_BODY_EXAMPLE}")
        return self._file

    def _store(self, data: bytes) -> None:
        self._file = self._file or ScratchFile(self._max_file_bytes)
        self._file.write(data)


class Form(Body):
    """OpenAI's way: a multipart form."""

    _spare_bytes = MAX_TEXT_BYTES

    def __init__(self, headers: Mapping[str, str], max_file_bytes: int) -> None:
        content_type = headers.get("Content-Type", "").encode(errors="surrogateescape")
        kind, options = parse_options_header(content_type)
        if kind != b"multipart/form-data" or not options.get(b"boundary"):
            raise RequestError(f"send multipart/form-data with its boundary, {_FORM_EXAMPLE}")
        super().__init__(headers, max_file_bytes)
        self._name, self._header, self._value = "", bytearray(), bytearray()
        self._disposition = b""
        self._parts = self._file_bytes = self._text_bytes = 0
        self._is_whole = False
        try:
            self._parser = MultipartParser(
                options[b"boundary"],
                {
                    "on_header_field": _into(self._header.extend),
                    "on_header_value": _into(self._value.extend),
                    "on_header_end": self._end_header,
                    "on_headers_finished": self._begin_part,
                    "on_part_data": _into(self._add),
                    "on_part_end": self._end_part,
                    "on_end": self._end,
                },
            )
        except FormParserError:
            raise RequestError("the form's boundary is too long") from None

    def _store(self, data: bytes) -> None:
        try:
            self._parser.write(data)
        except FormParserError as error:
            raise RequestError(f"the form is malformed: {error!s:.200}") from None

    def finish(self) -> ScratchFile:
        if not self._is_whole:
            raise RequestError("the form ends before its last boundary")
        if self._file is None:
            message = f"the audio must be in a part named `file`; send it {_FORM_EXAMPLE}"
            raise ParameterError(_FILE, message, "missing_required_parameter")
        return self._file

    def _end_header(self) -> None:
        self._count_text(len(self._value))
        if self._header.lower() == b"content-disposition":
            self._disposition = bytes(self._value)
        self._header.clear()
        self._value.clear()

    def _begin_part(self) -> None:
        self._parts += 1
        if self._parts > _MAX_PARTS:
            raise LimitError(f"the form is over the limit of {_MAX_PARTS:,} parts")
        options, self._disposition = parse_options_header(self._disposition)[1], b""
        self._name = options.get(b"name", b"").decode(errors="replace")
        file_name = options.get(b"filename")
        if self._name != _FILE:
            if file_name is not None and self._name not in ("prompt", "keywords", "keywords[]"):
                message = f"the audio must be in a part named `file`, not `{self._name:.100}`"
                raise ParameterError(_FILE, message, "missing_required_parameter")
        elif self._file:
            raise ParameterError(_FILE, "a request takes one `file`")
        else:
            self._file = ScratchFile(self._max_file_bytes)
            if suffix := re.search(rb"\.\w{1,8}$", file_name or b""):
                self._file.name += suffix[0].decode()

    def _add(self, data: bytes) -> None:
        if self._name == _FILE and self._file:
            self._file_bytes += len(data)
            self._check_size(self._file_bytes)
            self._file.write(data)
            return
        self._count_text(len(data))
        self._value += data

    def _count_text(self, size: int) -> None:
        self._text_bytes += size
        if self._text_bytes > MAX_TEXT_BYTES:
            raise LimitError(f"the form's fields are over the limit of {MAX_TEXT_BYTES // MIB} MiB")

    def _end_part(self) -> None:
        if self._name == _FILE and self._file:
            self._file.seek(0)
            return
        name = self._name[:100]
        try:  # curl fills a field from a file, which may have a byte-order mark.
            text = to_utf8(bytes(self._value), f"`{name}`").decode()
        except InputError as error:
            raise ParameterError(name, str(error)) from None
        self.fields.setdefault(self._name, []).append(text)
        self._value.clear()

    def _end(self) -> None:
        self._is_whole = True


def _into(take: Callable[[bytes], None]) -> Callable[[bytes, int, int], None]:
    return lambda data, start, end: take(data[start:end])
