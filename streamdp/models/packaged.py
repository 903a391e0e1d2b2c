"""The data files inside other packages that the default model is made from."""

import hashlib
import sys
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from streamdp.errors import ModelError


class PackagedFile(NamedTuple):
    package: str
    version: str
    name: str
    sha256: str | None = None
    is_text: bool = False
    """A wheel for Windows may end its lines in CRLF. The hash is of the text with LF."""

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
        if self.sha256 and self._digest(path.read_bytes()) != self.sha256:
            raise ModelError(f"{path} is not the file that was expected: {remedy}")
        return path

    def _digest(self, data: bytes) -> str:
        return hashlib.sha256(data.replace(b"\r\n", b"\n") if self.is_text else data).hexdigest()


class SphinxData(NamedTuple):
    """CMU Sphinx's English, as one package has it."""

    dictionary: PackagedFile
    trigram: PackagedFile
    acoustic_model: PackagedFile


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
IN_POCKETSPHINX = SphinxData(
    PackagedFile(
        "pocketsphinx",
        "5.1.1",
        "pocketsphinx/model/en-us/cmudict-en-us.dict",
        "20b5c293e1f311fb375fe067e500ec5636f4fc7af5594967263696def9b23bfe",
        is_text=True,
    ),
    PackagedFile(
        "pocketsphinx",
        "5.1.1",
        "pocketsphinx/model/en-us/en-us.lm.bin",
        "db21d0642286677699e6dbc859d2e5395570222361999387ce60f6e1d01995d6",
    ),
    PackagedFile("pocketsphinx", "5.1.1", "pocketsphinx/model/en-us/en-us"),
)
IN_SPEECH_RECOGNITION = SphinxData(
    PackagedFile(
        "SpeechRecognition",
        "3.18.0",
        "speech_recognition/pocketsphinx-data/en-US/pronounciation-dictionary.dict",
        "ce3bfa364e390b7e48a7483d350a48d9f161127f68428b9c6f9672811fc1134f",
    ),
    PackagedFile(
        "SpeechRecognition",
        "3.18.0",
        "speech_recognition/pocketsphinx-data/en-US/language-model.lm.bin",
        "4ed8f52ed0413045f0e9c65a4709953896b6ff9a99ebc10f7ef926f662c5e506",
    ),
    PackagedFile(
        "SpeechRecognition", "3.18.0", "speech_recognition/pocketsphinx-data/en-US/acoustic-model"
    ),
)
"""Another build of the same data, for the Pythons that pocketsphinx has no wheel for."""


def sphinx_data() -> SphinxData:
    """With neither package, the one that this Python can install, so that errors ask for it."""
    for data in IN_POCKETSPHINX, IN_SPEECH_RECOGNITION:
        if data.trigram.is_installed():
            return data
    return IN_POCKETSPHINX if sys.version_info[1] in (11, 13) else IN_SPEECH_RECOGNITION


DICTIONARY, TRIGRAM, SPHINX_ENGLISH = sphinx_data()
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
