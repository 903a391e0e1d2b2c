"""From cepstra to features.

Differences over time, a trained transform and the split into streams are all linear, so together
they are one matrix, which is applied to a frame's cepstrum and those around it.
"""

import re

import numpy as np

from streamdp.acoustic.sphinx.params import Params
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Doubles

REACH = 4
"""Frames on each side that a feature may depend on."""


def stream_matrices(params: Params, transform: Doubles | None) -> list[Doubles]:
    """For each stream: [its dimensions, the cepstra of 2 * REACH + 1 frames in a row]."""
    streams = _differences(params)
    if (transform is not None or params.svspec) and len(streams) > 1:
        raise ModelError(f"`-feat {params.feat}` allows neither -svspec nor a feature_transform")
    if transform is not None:
        if transform.shape[1] != len(streams[0]):
            raise ModelError(
                f"feature_transform takes {transform.shape[1]} dimensions, "
                f"and feat.params gives {len(streams[0])}"
            )
        streams = [transform[: params.ldadim if params.ldadim > 0 else None] @ streams[0]]
    if params.svspec:
        return [streams[0][_rows(part, len(streams[0]))] for part in params.svspec.split("/")]
    return streams


def _differences(params: Params) -> list[Doubles]:
    frames = np.split(np.eye((2 * REACH + 1) * params.ncep), 2 * REACH + 1)
    c = dict(enumerate(frames, -REACH))
    static, delta, long_delta = c[0], c[2] - c[-2], c[4] - c[-4]
    second = (c[3] - c[-1]) - (c[1] - c[-3])
    power = np.stack((static[0], delta[0], second[0]))
    layouts = {
        "1s_c": [[static]],
        "1s_c_d": [[static, delta]],
        "1s_c_d_dd": [[static, delta, second]],
        "1s_c_d_ld_dd": [[static, delta, long_delta, second]],
        "s3_1x39": [[static[1:], delta[1:], power, second[1:]]],
        "1s_12c_12d_3p_12dd": [[static[1:], delta[1:], power, second[1:]]],
        "s2_4x": [[static[1:]], [delta[1:], long_delta[1:]], [power], [second[1:]]],
    }
    if params.feat not in layouts:
        raise ModelError(
            f"feat.params: `-feat {params.feat}` is not supported, only {', '.join(layouts)}"
        )
    return [np.concatenate(parts) for parts in layouts[params.feat]]


def _rows(part: str, width: int) -> list[int]:
    """The dimensions that a list like `0-11,24` names."""
    rows: list[int] = []
    for span in part.split(","):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", span)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < width:
            raise ModelError(f"feat.params: -svspec has {span!r}; dimensions are 0 to {width - 1}")
        rows += range(int(match[1]), int(match[2] or match[1]) + 1)
    return rows
