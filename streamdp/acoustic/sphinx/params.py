"""`feat.params`: how a model's features are computed."""

import shlex
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from streamdp.errors import ModelError
from streamdp.system.textfile import read_text

_Count = Annotated[int, Meta(ge=1, le=256)]

_ONLY = {"agc": "none", "varnorm": "no", "logspec": "no", "smoothspec": "no", "warp_params": ""}
"""Options with the one value that is supported."""
_IRRELEVANT = {
    *("model", "dither", "seed", "input_endian", "verbose", "agcthresh", "warp_type", "ceplen"),
    *("remove_silence", "vad_prespeech", "vad_postspeech", "vad_startspeech", "vad_threshold"),
    *("cmninit", "lda"),
}
_SWITCHES = {"yes": "true", "no": "false"}


class Params(Struct, frozen=True, kw_only=True):
    """With the names and the defaults that pocketsphinx 5 gives them."""

    samprate: Annotated[float, Meta(ge=4000, le=96000, multiple_of=1)] = 16000
    frate: Annotated[int, Meta(ge=25, le=400)] = 100
    wlen: Annotated[float, Meta(ge=0.005, le=0.1)] = 0.025625
    nfft: Annotated[int, Meta(ge=0, le=16384)] = 0
    alpha: Annotated[float, Meta(ge=0, le=1)] = 0.97
    remove_dc: bool = False
    nfilt: Annotated[int, Meta(ge=4, le=256)] = 40
    lowerf: Annotated[float, Meta(ge=0)] = 133.33334
    upperf: float = 6855.4976
    round_filters: bool = True
    unit_area: bool = True
    doublebw: bool = False
    remove_noise: bool = False
    transform: Literal["legacy", "dct", "htk"] = "legacy"
    ncep: _Count = 13
    lifter: Annotated[int, Meta(ge=0, le=1000)] = 0
    cmn: Literal["none", "batch", "current", "live", "prior"] = "live"
    feat: str = "1s_c_d_dd"
    ldadim: int = 0
    svspec: str = ""

    @property
    def hop(self) -> int:
        return int(self.samprate / self.frate + 0.5)

    @property
    def window(self) -> int:
        return int(self.wlen * self.samprate + 0.5)

    @property
    def fft_size(self) -> int:
        return self.nfft or 1 << (self.window - 1).bit_length()


def read_params(path: Path) -> Params:
    fields: dict[str, Any] = {}
    for name, value in _options(path).items():
        if name in Params.__struct_fields__:
            fields[name] = _SWITCHES.get(value.lower(), value)
        elif name in _ONLY:
            if value.lower().replace("false", "no") != _ONLY[name]:
                raise ModelError(f"{path}: `-{name} {value}` is not supported")
        elif name not in _IRRELEVANT:
            raise ModelError(f"{path}: the option `-{name}` is not supported")
    try:
        params = msgspec.convert(fields, Params, strict=False)
    except msgspec.ValidationError as error:
        raise ModelError(f"{path}: {error}".replace("$.", "-")) from None
    if not params.lowerf < params.upperf <= params.samprate / 2 + 1:
        raise ModelError(f"{path}: -lowerf and -upperf must rise, up to half of -samprate")
    if not params.hop <= params.window <= params.fft_size:
        raise ModelError(f"{path}: the window, -wlen, must be from a frame to -nfft samples long")
    return params


def _options(path: Path) -> dict[str, str]:
    text = read_text(path)
    try:
        if text.lstrip().startswith("{"):
            return {k.lstrip("-"): str(v) for k, v in msgspec.json.decode(text).items()}
        words = shlex.split(text, comments=True)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is damaged: {error}") from None
    if not words or len(words) % 2 or not all(name.startswith("-") for name in words[::2]):
        raise ModelError(f"{path} is damaged: expected lines like `-nfilt 25`")
    return {name[1:]: value for name, value in zip(words[::2], words[1::2], strict=True)}
