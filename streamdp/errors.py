"""The one family of errors. Each carries the `code` that the daemon sends for it."""


class StreamdpError(Exception):
    """A mistake that the user can mend; the message says how."""

    code = "bad_request"


class RequestError(StreamdpError):
    """An option, phrase list or grammar that cannot be used."""


class InputError(StreamdpError):
    """Audio, scores, phones or a text file that cannot be read."""

    code = "bad_input"


class LimitError(StreamdpError):
    """Something past a stated limit."""

    code = "too_large"


class ModelError(StreamdpError):
    """A model that is missing, damaged or cannot be built."""

    code = "unknown_model"
