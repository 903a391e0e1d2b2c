"""What one stream may say: the model's words, favoured phrases, or a grammar."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from streamdp.errors import RequestError
from streamdp.events import Notice, Parse
from streamdp.language.automaton import LanguageModel
from streamdp.language.network import Network
from streamdp.lattice.graph import Lattice
from streamdp.models.model import Model
from streamdp.options import StreamOptions
from streamdp.search.settings import Settings


@dataclass(frozen=True, eq=False)
class Vocabulary:
    network: Network
    settings: Settings
    second_pass: LanguageModel | None = None
    notices: list[Notice] = field(default_factory=list)
    stable: bool = True
    """False if `review` may replace words, so that partials can promise none."""

    def respell(self, words: list[str]) -> list[str]:
        """The words of a partial, as the user spelt them."""
        return words

    def promised(self, shared: list[str]) -> int:
        """How many of the words that all hypotheses share will never change, even in spelling."""
        return len(shared) if self.stable else 0

    def review(self, lattice: Lattice, whole: bool = True) -> Lattice:
        """The last say on a segment's graph, which is `whole` unless a cut began or ended it."""
        return lattice

    def explain(self, words: Sequence[str]) -> tuple[list[str] | None, Parse | None]:
        """A final's tags and parse."""
        return None, None


def vocabulary_for(model: Model, options: StreamOptions) -> Vocabulary:
    if options.phrases or options.grammar is not None:
        raise RequestError("phrases and grammars have not landed yet")
    return Vocabulary(model.network, model.settings, model.second_pass)
