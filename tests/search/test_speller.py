"""Correcting typed text."""

import io

import pytest

from streamdp.models.default import default_model
from streamdp.search.speller import Speller


def speller_with(**pruning):
    model = default_model()
    return Speller(model.lm, model.pronouncer.lexicon, **pruning)


@pytest.fixture(scope="module")
def correct():
    return speller_with().correct


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("urop", "europe"),
        ("publik horibl agre", "public horrible agree"),
        ("evri day", "every day"),
        ("ovember xelephant qonderful", "november elephant wonderful"),
        ("wherethereislifethereishope", "where there is life there is hope"),
        ("meet atthe libary", "meet at the library"),
        ("  Teh\tmesage, (yuor) one!", "  The\tmessage, (your) one!"),
        ("HELO WROLD", "HELLO WORLD"),
    ],
)
def test_slips_are_corrected_and_all_else_is_kept(correct, typed, meant):
    assert correct(typed) == meant


def test_the_neighbours_choose_between_readings(correct):
    assert correct("a loaf of brd") == "a loaf of bread"
    assert correct("the brd of directors") == "the board of directors"


@pytest.mark.parametrize(
    "typed",
    [
        "",
        "xqzvkj floccinaucinihilipilification",
        "see https://exmple.com/teh or bob@exmple.org, v2x, --verbos and my_varible",
        "NASA's iPhne in Zoë’s café, 東京",
        "x" * 5000,
    ],
)
def test_what_is_far_from_any_word_or_is_no_prose_is_left_alone(correct, typed):
    assert correct(typed) == typed


def test_a_band_allows_only_so_many_letters_more_or_fewer():
    narrow, wide = speller_with(band=0).correct, speller_with(band=2).correct
    assert narrow("publik") == wide("publik") == "public"
    assert narrow("horibl") != wide("horibl") == "horrible"


def test_the_command_takes_arguments_or_lines(streamdp, monkeypatch):
    assert streamdp("spell", "a", "united", "urop").out == "a united europe\n"
    typed = "publik\r\n\r\ncafé libary".encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed)))
    assert streamdp("spell").out == "public\n\ncafé library\n"
