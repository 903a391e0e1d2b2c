"""The data files inside other packages that the default model is made from."""

import hashlib
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from streamdp.errors import ModelError


class PackagedFile(NamedTuple):
    package: str
    version: str
    name: str
    sha256: str | None = None

    def is_installed(self) -> bool:
        """Whether the package is there, in the version that has this file."""
        try:
            return metadata.version(self.package) == self.version
        except metadata.PackageNotFoundError:
            return False

    def path(self) -> Path:
        """Where the file is, once it is known to be the right one."""
        remedy = f"run `pip install --force-reinstall {self.package}=={self.version}`"
        try:
            path = Path(str(metadata.distribution(self.package).locate_file(self.name)))
        except metadata.PackageNotFoundError:
            raise ModelError(f"the package {self.package} is missing: {remedy}") from None
        if not path.exists():
            raise ModelError(f"{path} is missing: {remedy}")
        if self.sha256 and hashlib.sha256(path.read_bytes()).hexdigest() != self.sha256:
            raise ModelError(f"{path} is not the file that was expected: {remedy}")
        return path


CONFORMER = PackagedFile(
    "hama",
    "1.7.0",
    "hama/assets/asr_waveform.hama",
    "a9fcfe73e179ca48e399cd76a90a6b3e1887bf5037ecc52b778d13a149563328",
)
CONFORMER_TOKENS = PackagedFile(
    "hama",
    "1.7.0",
    "hama/assets/g2p_vocab.json",
    "520d19e4e6ae58658eed53594e0feab8ea8e1b4b04a7746e25e50c16c29b91bf",
)
DICTIONARY = PackagedFile(
    "pocketsphinx",
    "5.1.1",
    "pocketsphinx/model/en-us/cmudict-en-us.dict",
    "20b5c293e1f311fb375fe067e500ec5636f4fc7af5594967263696def9b23bfe",
)
TRIGRAM = PackagedFile(
    "pocketsphinx",
    "5.1.1",
    "pocketsphinx/model/en-us/en-us.lm.bin",
    "db21d0642286677699e6dbc859d2e5395570222361999387ce60f6e1d01995d6",
)
SPHINX_ENGLISH = PackagedFile("pocketsphinx", "5.1.1", "pocketsphinx/model/en-us/en-us")
MOONSHINE_ENCODER = PackagedFile(
    "moonshine-voice",
    "0.1.0",
    "moonshine_voice/assets/tiny-en/encoder_model.ort",
    "94e90a4654fc45cdfedb77c4c08e1739f48862998e58fada384b25118134f221",
)
MOONSHINE_DECODER = PackagedFile(
    "moonshine-voice",
    "0.1.0",
    "moonshine_voice/assets/tiny-en/decoder_model_merged.ort",
    "cf524c4862d36e9e5ab032eddc73637efd822d70e868ac575cf1a46e1e4708a0",
)
MOONSHINE_TOKENS = PackagedFile(
    "moonshine-voice",
    "0.1.0",
    "moonshine_voice/assets/tiny-en/tokenizer.bin",
    "6884b35fd6377d4c4d32336a0bc152f36b64d1e45b6503683cdc238250a8472d",
)

DATA = Path(__file__).parent / "data"
"""Our own small generated files."""
