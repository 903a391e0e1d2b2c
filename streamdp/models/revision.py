"""A model's second pass: its weights, as a folder stores them, and where they come from."""

from streamdp.language.automaton import LanguageModel
from streamdp.language.lexicon.pronouncer import Pronouncer
from streamdp.models.folder import Arrays, ModelFolder
from streamdp.models.packaged import MOONSHINE_DECODER, MOONSHINE_ENCODER, MOONSHINE_TOKENS
from streamdp.models.parts import read_json_array
from streamdp.revision.moonshine.listener import Moonshine
from streamdp.revision.moonshine.reviser import Reviser

MISSING = (
    "this model has no second pass, which halves the errors and writes punctuation. The built-in "
    "one does not go with --acoustic, --tokens, --lm or --text-weight 1"
)


def arrays() -> Arrays:
    from streamdp.revision.moonshine.weights import convert

    return convert(MOONSHINE_ENCODER.path(), MOONSHINE_DECODER.path(), MOONSHINE_TOKENS.path())


def attach(folder: ModelFolder, pronouncer: Pronouncer, lm: LanguageModel) -> Moonshine | None:
    if not (weights := folder.arrays("revision")):
        return None
    domain = folder.arrays("domain")
    words = read_json_array(domain["words"]) if domain else ()
    return Moonshine(Reviser(weights, pronouncer, lm, words))
