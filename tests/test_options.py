import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdp import LimitError, StreamdpError
from streamdp.options import MAX_PHRASES, StreamOptions, parse

AUDIO = {"kind": "audio", "rate": 16000}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({}, "missing required field `input`"),
        ({"input": AUDIO, "partails": True}, "did you mean `partials`?"),
        ({"input": AUDIO, "sample_rate": 8000}, "did you mean `rate` inside `input`?"),
        ({"input": AUDIO, "channels": 2}, "did you mean `channels` inside `input`?"),
        ({"input": AUDIO | {"chanels": 2}}, "did you mean `channels`?"),
        ({"input": AUDIO, "phrases": [{"text": "a", "bost": 1}]}, "did you mean `boost`?"),
        ({"input": {"kind": "video"}}, "`kind` is audio, scores or phones"),
        ({"input": {"kind": "audio"}}, "needs a `rate`"),
        ({"input": AUDIO | {"encoding": "pcm"}}, "use one of s16le, f32le"),
        ({"input": AUDIO | {"rate": 10**9}}, "`input.rate`: expected `int` <= 384000"),
        ({"input": AUDIO, "latency": "fast"}, "use one of low, balanced, accurate"),
        ({"input": AUDIO, "nbest": 1000}, "`nbest`: expected `int` <= 100"),
        ({"input": AUDIO, "beam": float("inf")}, "`beam` must be a finite number"),
        ({"input": AUDIO, "offset": object()}, "cannot be of type object"),
    ],
)
def test_an_error_names_the_field_and_what_would_work(fields, message):
    with pytest.raises(StreamdpError, match=re.escape(message)):
        parse(fields, StreamOptions)


@pytest.mark.parametrize("rate", [16000, 16000.0, np.int64(16000), np.float32(16000)])
def test_a_whole_number_may_be_spelt_any_way(rate):
    assert parse({"input": AUDIO | {"rate": rate}}, StreamOptions).input.rate == 16000


def test_too_many_phrases_are_past_a_named_limit():
    with pytest.raises(LimitError, match=f"{MAX_PHRASES:,}"):
        parse({"input": AUDIO, "phrases": ["a"] * (MAX_PHRASES + 1)}, StreamOptions)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3)
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(StreamOptions.__struct_fields__), ANY_JSON, max_size=2))
def test_any_json_gives_options_or_our_own_error(fields):
    try:
        assert isinstance(parse({"input": AUDIO} | fields, StreamOptions), StreamOptions)
    except StreamdpError as error:
        assert any(name in str(error) for name in fields)
