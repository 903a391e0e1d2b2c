"""Reads an n-gram file of either format, chosen by its content."""

from collections.abc import Callable
from pathlib import Path

from streamdp.errors import InputError
from streamdp.language.ngram.arpa import parse_arpa
from streamdp.language.ngram.sphinx import SIGNATURE, parse_sphinx_lm
from streamdp.language.ngram.tables import NGrams
from streamdp.system.textfile import read_bytes

_OTHER_FORMATS = {
    b"mmap lm ": "a KenLM binary; use the ARPA file that it was built from",
    b"Darpa Trigram LM": "an old Sphinx DMP file; convert it with pocketsphinx_lm_convert",
    b"\xd6\xfd\xb2\x7e": "an OpenFst graph; use the ARPA file that it was built from",
}


def read_lm(path: str | Path, warn: Callable[[str], None]) -> NGrams:
    """ARPA or Sphinx binary, compressed or not. `warn` hears of each fault that was mended."""
    data = read_bytes(path)
    if data.startswith(SIGNATURE):
        return parse_sphinx_lm(data, path)
    for signature, what in _OTHER_FORMATS.items():
        if signature in (data[: len(signature)], data[4 : 4 + len(signature)]):
            raise InputError(f"{path} is {what}")
    return parse_arpa(data, path, warn)
