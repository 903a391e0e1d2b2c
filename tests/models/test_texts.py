import string

import pytest

from streamdp import Recognizer
from streamdp.models.folder import ModelFolder
from streamdp.models.parts import read_json_array
from tests.speech import RATE, joined, run, text
from tests.support import CLIPS


def test_prose_teaches_a_model_new_words_and_keeps_the_old(streamdp, tmp_path):
    words = ["</s>", "<s>", *CLIPS["weather"].upper().split(), "GO", "TEN"]
    rows = "".join(f"-1 {word}\n" for word in words)
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1={len(words)}\n\\1-grams:\n{rows}\\end\\\n")
    (tmp_path / "a.txt").write_bytes("“Go forwerd 10 meters!” said the CFQO.".encode("utf-16"))
    (tmp_path / "b.txt").write_text("Count 1, 2, 3, 4, 5.")
    texts = "--text", tmp_path / "a.txt", "--text", tmp_path / "b.txt"
    status, _, err = streamdp("model", "build", tmp_path / "m", "--lm", tmp_path / "lm", *texts)
    assert status == 0 and "2 words (cfqo, forwerd)" in err
    adapted = Recognizer(tmp_path / "m")
    heard = text(
        run(adapted.stream(rate=RATE), joined("forward", 1.0, "weather", 1.0, "numbers"))
    ).lower()
    assert heard == f"go forwerd ten meters {CLIPS['weather']} {CLIPS['numbers']}"


def test_the_words_that_mark_a_text_are_stored_as_it_spells_them(streamdp, tmp_path):
    rows = "-1 </s>\n-1 <s>\n-0.5 the\n-1 and\n-4 margin\n-4 rose\n"
    (tmp_path / "lm").write_text(f"\\data\\\nngram 1=6\n\\1-grams:\n{rows}\\end\\\n")
    (tmp_path / "text").write_text(
        "EBITDA rose. Margin and the EBITDA. Margin and Acme. The margin and Acme, and the ebitda."
        " Margin.\n\nTHE MARGIN AND THE MARGIN"
    )
    (tmp_path / "tokens").write_text("\n".join(["<blk>", "|", *string.ascii_lowercase]))
    flags = [f"--{name}={tmp_path / name}" for name in ("lm", "text", "tokens")]
    assert streamdp("model", "build", tmp_path / "m", *flags)[0] == 0
    stored = ModelFolder(tmp_path / "m").arrays("domain")["words"]
    assert read_json_array(stored) == ["margin", "EBITDA", "Acme", "rose"]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [("-- ?", (), "holds no words"), ("hello", ("--text-weight", 2), "at most 1")],
)
def test_unusable_text_is_refused(streamdp, tmp_path, content, flags, message):
    (tmp_path / "text").write_text(content)
    status, _, err = streamdp("model", "build", tmp_path / "m", "--text", tmp_path / "text", *flags)
    assert status == 1 and message in err and not (tmp_path / "m").exists()
