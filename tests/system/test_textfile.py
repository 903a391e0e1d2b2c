import bz2
import codecs
import gzip
import io
import lzma

import pytest

from streamdp.errors import InputError, LimitError
from streamdp.system import textfile
from streamdp.system.textfile import piped_lines, read_text

TEXT = "café K AE F EY\n\nit’s IH T S\n"


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "words.txt").write_bytes(data)
        return read_text(tmp_path / "words.txt")

    return read


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_usual_way_of_saving_gives_the_same_text(read, pack, newline):
    text = TEXT.replace("\n", newline)
    for encoding in "utf-8", "utf-8-sig", "utf-16", "utf-32":
        assert read(pack(text.encode(encoding))) == TEXT, encoding
    assert read(pack(codecs.BOM_UTF16_BE + text.encode("utf-16-be"))) == TEXT


def test_files_that_were_joined_are_one_text(read):
    assert read(gzip.compress(TEXT.encode("utf-8-sig")) * 2) == TEXT * 2


@pytest.mark.parametrize("text", ["", "a", "BZh1 is a word", "привет 你好\n"])
def test_plain_text_is_left_alone(read, text):
    assert read(text.encode()) == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (bytes(range(128)), "not a text file"),
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (bz2.compress(TEXT.encode())[:-9], "cut short"),
        (TEXT.encode("utf-16")[:-1], "line 3: not UTF-16"),
        (TEXT.encode("utf-16-le"), "line 1: not UTF-8; save it as UTF-8"),
        ("plain\n".encode("utf-16-be"), "line 1: .*save it as UTF-8"),
        ("Anna\r\nPaweł\r\n".encode("cp1250"), "line 2: not UTF-8; save it as UTF-8"),
        ("Ali\rCan\rYıldız".encode("cp1254"), "line 3: not UTF-8; save it as UTF-8"),
        (TEXT.encode("cp1252"), "line 1: not UTF-8; save it as UTF-8"),
        ("a\nпривет мир\n".encode("cp1251"), "line 2: not UTF-8"),
        (TEXT.encode() + "naïve".encode("cp1252"), "line 4: not UTF-8"),
        (b"PK\x03\x04", "zip archive"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=range(13),
)
def test_what_would_be_misread_is_refused(read, data, cause):
    with pytest.raises(InputError, match=rf"words\.txt.*{cause}"):
        read(data)


def test_a_pipe_is_read_as_a_file_is():
    for encoding in "utf-8-sig", "utf-16", "utf-32":
        pipe = io.BytesIO(
            f"上\n{TEXT}".encode(encoding)
        )  # In UTF-16 it starts with a newline byte.
        assert "".join(piped_lines(pipe, "pipe")) == f"上\n{TEXT}"
    with pytest.raises(InputError, match="pipe, line 2: not UTF-8"):
        list(piped_lines(io.BytesIO("Anna\nPaweł\n".encode("cp1250")), "pipe"))


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a directory"):
        read_text(tmp_path)


def test_expansion_is_bounded(read, monkeypatch):
    monkeypatch.setattr(textfile, "_ALWAYS_ALLOWED_BYTES", 1 << 20)
    with pytest.raises(LimitError, match="unpacks to over 1 MiB"):
        read(gzip.compress(b" " * (2 << 20)))
