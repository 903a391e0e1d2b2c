"""Phones as input: their spellings, their times, their files, and what is wrong with them."""

import gzip
import io
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdp import InputError, LimitError, PhoneSegment
from streamdp.acoustic.frames import Frames
from streamdp.acoustic.phones.files import holds_phones, read_phones
from streamdp.acoustic.phones.lattice import phone_lattice
from streamdp.acoustic.phones.reader import PhoneReader
from streamdp.language.lexicon.phoneset import SPELLINGS
from streamdp.language.tokens import Tokens
from tests.search.problems import as_frames

TOKENS = Tokens(["<blank>", "<wb>", *SPELLINGS], 0, 1, "phones")
LINE = '{"start": 0.5, "end": 0.75, "candidates": [["AH", 0.25], ["ɪ", 2]]}'
SEGMENT = PhoneSegment([("AH", 0.25), ("ɪ", 2.0)], 0.5, 0.75)


def frames_of(data):
    return Frames.join([block.frames for block in PhoneReader(TOKENS).feed(data)])


def best(data):
    return " ".join(TOKENS.names[label] for label in frames_of(data).scores.argmax(axis=1))


@pytest.mark.parametrize(
    "spelt",
    [
        "CH IY Z | B ER G ER",
        "ch iy1 z  |\tb er0 g er2",
        "CH_B IY1_I Z_E # B_B ER1_I G_I ER0_E",
        "CH IY Z|B ER G AXR",
        "t͡ʃ ˈiː z <wb> b ɝ ɡ ɚ",
        "/ˈtʃiːz ˌbɝɡɚ/",
        ["CH", "IY", "Z", " ", "B", "ER", "G", "ER"],
    ],
)
def test_every_usual_spelling_gives_the_same_phones(spelt):
    assert best(spelt) == "CH IY Z <wb> B ER G ER"


def test_silence_and_no_candidates_are_no_phone():
    assert best(["SIL", "-", "+NSN+", {"candidates": []}]) == "<blank> <blank> <blank> <blank>"


def test_scores_are_relative_to_the_best_and_a_phone_named_twice_has_its_better_cost():
    given = [("AH0", np.float32(1e6 + 3)), ("AH1", 1e6 + 1), ("IH", 1e6), ("T", 1e300)]
    (scores,) = frames_of(PhoneSegment(given)).scores
    found = {TOKENS.names[label]: scores[label] for label in np.flatnonzero(np.isfinite(scores))}
    assert found == {"AH": -1, "IH": 0, "T": -1e4}


def test_missing_times_follow_on_and_overlaps_are_trimmed():
    spans = [(None, None), (None, 1.5), (3.0, None), (3.5, 4.25), (4.25, 4.25)]
    frames = frames_of([PhoneSegment([("T", 0)], *span) for span in spans])
    assert frames.times.tolist() == [[0, 1], [1, 1.5], [3, 4], [4, 4.25], [4.25, 4.25]]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"candidates": [["AHH", 0]]}, "unknown phone 'AHH'; did you mean"),
        ({"candidates": [["T", 0], ["?", 0]]}, "unknown phone '\\?'; the model has AA"),
        (PhoneSegment([("T", math.nan)]), "the cost of 'T' is nan; it must be finite"),
        (PhoneSegment([("T", 0), ("D", math.inf)]), "the cost of 'D' is inf"),
        (PhoneSegment([], 5, 4), "time runs backwards: it ends at 4 s, before its start at 5 s"),
        (PhoneSegment([], 0.5, 3), "time runs backwards: it starts at 0.5 s"),
        (PhoneSegment([], 1.2, 1.4), "time runs backwards: it ends at 1.4 s"),
        (PhoneSegment([], math.nan), "its start is nan"),
        (PhoneSegment([], 2, 1e300), "its end is 1e\\+300"),
        (PhoneSegment("T"), "expected `array`, got `str`"),
        ({"phones": []}, "object contains unknown field `phones`; a slot is"),
        (object(), "it holds a object"),
    ],
)
def test_a_bad_segment_is_named_after_those_before_it_are_given_out(bad, message):
    blocks = PhoneReader(TOKENS).feed(["K", "AE", bad])
    assert len(next(blocks).frames) == 2
    with pytest.raises(InputError, match="phone slot 3: " + message):
        next(blocks)


def test_time_that_stands_still_is_refused_at_a_limit():
    with pytest.raises(LimitError, match="slot 1001: the limit is 1,000 slots a second"):
        frames_of([PhoneSegment([("T", 0)], 0, 0)] * 1001)


@pytest.mark.parametrize(
    "content",
    [
        f"{LINE}\n\n{LINE}".encode(),
        f"{LINE}\r\n{LINE}\r\n".encode("utf-16"),
        f"[{LINE}, {LINE}]".encode("utf-8-sig"),
        f'{{"type": "phones", "segments": [{LINE}]}}\n'.encode() * 2,
        json.dumps([json.loads(LINE)] * 2, indent=2).encode(),
        f"[{LINE},\n{LINE}]".encode(),
    ],
)
def test_a_file_or_pipe_of_segments_is_recognised_and_read(tmp_path, content):
    (path := tmp_path / "lattice").write_bytes(content)
    (packed := tmp_path / "lattice.jsonl.gz").write_bytes(gzip.compress(content))
    assert holds_phones(content, path)
    assert holds_phones(packed.read_bytes(), packed)
    for source in (path, packed, io.BytesIO(content)):
        assert [each for chunk in read_phones(source, "x") for each in chunk] == [SEGMENT] * 2


@pytest.mark.parametrize(
    "start", [b"RIFF\x24\0\0\0WAVE", b"\xff\xfb\x90\x64" * 9, b"<html> Not found </html>", b""]
)
def test_other_files_are_not_taken_for_phones(start):
    assert not holds_phones(start, "talk.wav")


def test_a_bad_line_is_named_after_the_lines_before_it(tmp_path):
    (path := tmp_path / "cut.jsonl").write_text(f"\n{LINE}\n{LINE[:30]}\n", encoding="utf-8")
    chunks = read_phones(path, "cut.jsonl")
    assert next(chunks) == [SEGMENT]
    with pytest.raises(InputError, match=r"cut\.jsonl, line 3: not valid JSON"):
        next(chunks)


@pytest.mark.parametrize("stray", [b"\xeb", b"\x81", b"\xeb \xc3\xb6\xc3\xb4"])
@pytest.mark.parametrize("name", ["hello.phones", "hello", "-"])
def test_a_stray_byte_is_named_with_its_line(streamdp, tmp_path, monkeypatch, stray, name):
    content = b"HH AH L OW\n\nW ER L D " + stray + b"\nG OW\n"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(content))))
    (tmp_path / name).write_bytes(content)
    ended = streamdp("decode", name)
    assert ended.status == 1 and "line 3: " in ended.err


PIECES = [
    *'{}[],:"\n |',
    LINE,
    '"candidates"',
    '"start"',
    '"segments"',
    "AH",
    '"T"',
    "NaN",
    "1e999",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*PIECES, "-1", "9" * 400, "null"]) | st.text(max_size=3)))
def test_any_text_gives_orderly_frames_or_a_message(pieces):
    content, reader = "".join(pieces).encode(), PhoneReader(TOKENS)
    holds_phones(content, "-")
    try:
        blocks = [b for chunk in read_phones(io.BytesIO(content), "x") for b in reader.feed(chunk)]
    except InputError as error:
        assert str(error).startswith(("x", "phone segment", "line "))
    else:
        assert all((block.frames.scores.max(axis=1) == 0).all() for block in blocks)
        assert all((np.diff(block.frames.times.ravel()) >= 0).all() for block in blocks)


def spikes(*frames):
    chances = np.full((len(frames), len(TOKENS.names)), 1e-9)
    for row, frame in zip(chances, frames, strict=True):
        for name, chance in frame.items():
            row[TOKENS.names.index(name)] = chance
        row[0] = max(1 - row.sum(), 1e-9)
    return as_frames(np.log(chances))


def test_a_lattice_ranks_candidates_keeps_doubled_phones_and_hears_faint_ones():
    frames = spikes({}, {"T": 0.9}, {"T": 0.1}, {"T": 0.9}, {"IY": 0.6, "IH": 0.4}, {}, {"S": 0.2})
    whole = list(phone_lattice([frames], TOKENS))
    ranked = [[name for name, _ in segment.candidates] for segment in whole]
    assert ranked == [["T", "-"], ["T", "-"], ["IY", "IH"], ["-", "S"]]
    assert whole[2] == PhoneSegment([("IY", 0.51), ("IH", 0.92)], 0.08, 0.1)
    assert list(phone_lattice((frames[at : at + 1] for at in range(7)), TOKENS)) == whole
    assert [s.candidates[0][0] for s in phone_lattice([frames], TOKENS, 1)] == ["T", "T", "IY"]
