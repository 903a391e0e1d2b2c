"""Our errors in OpenAI's form."""

from streamdp.errors import StreamdpError
from streamdp.server.faults import STATUSES, ParameterError

_CODES = {
    "unauthorized": ("invalid_api_key", None),
    "unknown_model": ("model_not_found", "model"),
    "bad_input": ("invalid_value", "file"),
    "not_found": ("unknown_url", None),
}
"""OpenAI's code where it has one, and the parameter that is meant."""


def error_object(error: StreamdpError) -> dict[str, str | None]:
    if isinstance(error, ParameterError):
        code, parameter = error.kind, error.parameter or None
    else:
        code, parameter = _CODES.get(error.code, (error.code, None))
    kind = "server_error" if STATUSES[error.code] >= 500 else "invalid_request_error"
    return {"message": str(error), "type": kind, "param": parameter, "code": code}


def unsupported(parameter: str, message: str) -> ParameterError:
    return ParameterError(parameter, message, "unsupported_value")
