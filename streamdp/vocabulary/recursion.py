"""Restricts a stream to a grammar that no finite automaton can hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from streamdp.errors import RequestError
from streamdp.events import Notice
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.grammar.earley import Parser
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.network import Network
from streamdp.language.tree import Pronunciation
from streamdp.lattice.graph import Lattice
from streamdp.lattice.paths import best_path
from streamdp.models.model import Model
from streamdp.options import Phrase
from streamdp.search.chart import ChartNetwork, check_size, word_classes
from streamdp.vocabulary import grammars
from streamdp.vocabulary.wording import listed, pronounce


@dataclass(frozen=True, eq=False)
class ParsedRejection(grammars.Rejection):
    parser: Parser

    def _ends_well(self, lattice: Lattice) -> bool:
        said = lattice.spell(lattice.arcs[best_path(lattice)])
        return not said or self.parser.explain(said) is not None


def restrict_to_chart(
    model: Model, parser: Parser, phrases: Sequence[Phrase], rejecting: bool
) -> tuple[Network, grammars.Rejection | None, list[Notice]]:
    """As `grammars.restrict_to`."""
    words = list(parser.readings)
    ways, notices = pronounce(model, [word for word in words if word != UNKNOWN], phrases)
    ways[UNKNOWN] = [Pronunciation((len(model.tokens.names),))]
    log_probs = {
        number: grammars.word_log_prob(word, len(words))
        for number, word in enumerate(words)
        if ways[word]
    }
    classes, first = word_classes(parser, log_probs, words), set(parser.categories(parser.start))
    if not any(category in first for each in classes for category, _ in each.reading):
        mute = [word for word in words if not ways[word]]
        reason = f": the model cannot pronounce {listed(mute)}" if mute else ""
        raise RequestError(f"the grammar allows no sentence{reason}")
    way_out = (len(words), grammars.WAY_OUT_LOG_PROB) if rejecting else None
    lm = LanguageModel(words + [UNKNOWN] * rejecting, pack([{}, {}], [-math.inf, -math.inf]), 0)
    empty = Network.build(lm, [ways[word] for word in lm.words])
    network = ChartNetwork(empty.words, empty.start, empty.language, parser, classes, way_out)
    check_size(network)
    rejection = ParsedRejection(lm, parser) if rejecting else None
    return network, rejection, notices + grammars.ignored(phrases)
