"""The client's one error."""


class ClientError(Exception):
    """A refusal or a failure. The message says what to do; `code` is for programs.

    The codes are the daemon's, and `unreachable`, `connection_lost` and `microphone`.
    """

    def __init__(self, message: str, code: str = "bad_request") -> None:
        super().__init__(message)
        self.code = code


class Interruption(ClientError):
    """A failure that another attempt, or another server, may not have."""

    retry_after = 0.0
