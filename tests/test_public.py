"""The public surface. A released name or parameter may be added to, but never taken away."""

import inspect
import subprocess
import sys

import pytest

import streamdp

RELEASED = {
    "Recognizer": {
        "__init__": "model progress",
        "stream": "fields",
        "transcribe": "path fields",
        "scores": "path latency",
        "describe": "",
        "name": None,
        "inputs": None,
    },
    "Stream": {
        "feed": "data partials",
        "flush": "",
        "finish": "",
        "update": "fields",
        "abort": "",
        "close": "",
        "time": None,
        "in_speech": None,
    },
}


@pytest.mark.parametrize("name", streamdp.__all__)
def test_every_exported_name_is_the_thing_of_that_name(name):
    assert name == "Event" or getattr(streamdp, name).__name__ == name


def test_other_names_of_its_modules_are_not_exported():
    assert not hasattr(streamdp, "StreamOptions")


@pytest.mark.parametrize("name", RELEASED)
def test_a_class_has_exactly_its_released_members(name):
    kind, members = getattr(streamdp, name), RELEASED[name]
    assert {each for each in dir(kind) if each[0] != "_"} == members.keys() - {"__init__"}
    for member, parameters in members.items():
        if parameters is not None:
            assert (
                " ".join([*inspect.signature(getattr(kind, member)).parameters][1:]) == parameters
            )


def test_events_and_errors_can_be_had_without_numba():
    code = (
        "import sys; from streamdp import Final, Phrase, InputError; print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
