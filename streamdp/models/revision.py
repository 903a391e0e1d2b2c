"""A model's second pass: its weights, as a folder stores them, and where they come from."""

from streamdp.language.automaton import LanguageModel
from streamdp.language.lexicon.pronouncer import Pronouncer
from streamdp.models.folder import Arrays, ModelFolder
from streamdp.models.packaged import MOONSHINE_DECODER, MOONSHINE_ENCODER, MOONSHINE_TOKENS
from streamdp.models.parts import read_word_array
from streamdp.revision.moonshine.listener import Moonshine
from streamdp.revision.moonshine.reviser import Reviser

MISSING = (
    f"the second pass needs {MOONSHINE_ENCODER.package} {MOONSHINE_ENCODER.version}, which is not "
    "installed and may have no wheel for this system. The first pass runs alone, with about twice "
    "the errors: see docs/install.md"
)


def available() -> bool:
    """The package that holds the weights has no wheel for some systems."""
    return MOONSHINE_ENCODER.is_installed()


def arrays() -> Arrays:
    from streamdp.revision.moonshine.weights import convert

    return convert(MOONSHINE_ENCODER.path(), MOONSHINE_DECODER.path(), MOONSHINE_TOKENS.path())


def attach(folder: ModelFolder, pronouncer: Pronouncer, lm: LanguageModel) -> Moonshine | None:
    if not (weights := folder.arrays("revision")):
        return None
    domain = folder.arrays("domain")
    words = read_word_array(domain["words"]) if domain else ()
    return Moonshine(Reviser(weights, pronouncer, lm, words))
