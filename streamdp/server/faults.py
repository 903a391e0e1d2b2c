"""The errors that only a daemon has, and how every error's code is sent."""

from streamdp.errors import RequestError, StreamdpError

CLOSE_CODES = {
    "bad_request": 1008,
    "bad_input": 1008,
    "unknown_model": 1008,
    "unauthorized": 1008,
    "timeout": 1008,
    "too_large": 1009,
    "internal": 1011,
    "shutting_down": 1012,
    "overloaded": 1013,
}

REFUSAL_STATUSES = {"unauthorized": 401, "forbidden": 403, "shutting_down": 503, "overloaded": 503}
"""The HTTP status of each reason for turning a stream away before it begins."""

STATUSES = REFUSAL_STATUSES | {
    "bad_request": 400,
    "bad_input": 400,
    "unknown_model": 404,
    "not_found": 404,
    "wrong_method": 405,
    "timeout": 408,
    "too_large": 413,
    "internal": 500,
}
"""The HTTP status of every code."""


class Fault(StreamdpError):
    """The connection, and not what was sent on it, is the reason that a stream cannot go on."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class ParameterError(RequestError):
    """For the protocols whose errors name the parameter, and what kind of thing is wrong."""

    def __init__(self, parameter: str, message: str, kind: str = "invalid_value") -> None:
        super().__init__(message)
        self.parameter, self.kind = parameter, kind


def shutting_down() -> Fault:
    return Fault("shutting_down", "the server is shutting down; connect again and resume")


def internal(stream_id: str) -> Fault:
    return Fault("internal", f"the server failed; its log names stream {stream_id}")


def overloaded(cause: str) -> Fault:
    return Fault("overloaded", f"{cause}; try again shortly, or another server")
