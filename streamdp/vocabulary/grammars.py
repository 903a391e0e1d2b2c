"""Restricts a stream to a grammar, and rejects the speech that lies outside it.

For rejection every state gets a way out: a word that takes any sound to the end of the segment, at
a price for each sound. A sentence of the grammar must explain the speech better than that.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from streamdp.errors import RequestError
from streamdp.events import Notice
from streamdp.kernel import Doubles, Flags, Records
from streamdp.language.automaton import LanguageModel, follow, pack
from streamdp.language.grammar.finite import Sentences
from streamdp.language.grammar.jsgf import parse_jsgf
from streamdp.language.grammar.labels import with_labels
from streamdp.language.grammar.rules import UNKNOWN, Rules, one_of
from streamdp.language.network import Network
from streamdp.language.tree import Pronunciation
from streamdp.lattice.graph import ARC, NO_WORD, Lattice, subgraph
from streamdp.lattice.paths import best_path, viterbi
from streamdp.models.model import Model
from streamdp.options import Grammar, Phrase
from streamdp.search.settings import Settings
from streamdp.vocabulary.wording import check_list, listed, pronounce, spellings_alike

_MOST_RIVALS = 400
UNKNOWN_LOG_PROB = -13.0
"""Of an `[unk]` that the grammar itself holds."""
WAY_OUT_LOG_PROB = -15.0
"""This and the price of a sound were fitted on commands cut from degraded training speech."""
PRICE_RANGE = 4.0
"""The price of a sound is this many times the model's at `rejection` 0, and its inverse at 1."""
_BEAM_MARGIN = 1.3
"""The beam must hold a hypothesis that has just paid for the way out."""


def read_rules(grammar: Grammar) -> Rules:
    if isinstance(grammar, str):
        if re.fullmatch(r"[^;\n]{1,300}\.(gram|jsgf|txt)", grammar):
            raise RequestError(
                f"`grammar` is JSGF text, not a file's name: send what {grammar!r} holds, or in "
                "the library give a pathlib.Path"
            )
        return parse_jsgf(grammar)
    check_list(grammar, "grammar")
    return one_of(grammar)


def word_log_prob(word: str, vocabulary: int) -> float:
    """Besides the grammar's own weights. The more words there are, the likelier that some noise
    sounds like one; but the way out must stay much dearer than a word."""
    return UNKNOWN_LOG_PROB if word == UNKNOWN else -math.log(min(vocabulary + 1, _MOST_RIVALS))


def with_rejection(settings: Settings, rejection: float) -> Settings:
    """With none, the price of a sound serves only an `[unk]` that the grammar itself holds."""
    factor = PRICE_RANGE ** (1 - 2 * rejection) if rejection else 1.0
    beam = max(settings.beam, -_BEAM_MARGIN * WAY_OUT_LOG_PROB * settings.lm_weight)
    penalty = factor * settings.garbage_penalty
    return msgspec.structs.replace(settings, garbage_penalty=penalty, beam=beam)


def restrict_to(
    model: Model, sentences: Sentences, phrases: Sequence[Phrase], rejecting: bool
) -> tuple[Network, "Rejection | None", list[Notice]]:
    if model.tokens.kind == "words":
        sentences = with_labels(sentences, model.tokens.names)
    ways, notices = pronounce(model, sentences.words, phrases)
    mute = [word for word in ways if not ways[word]]
    sentences = sentences.without(set(mute))
    if not sentences.arcs[0]:
        reason = f": the model cannot pronounce {listed(mute)}" if mute else ""
        raise RequestError(f"the grammar allows no sentence{reason}")
    lm = _language_model(sentences, rejecting)
    ways[UNKNOWN] = [Pronunciation((len(model.tokens.names),))]
    network = Network.build(lm, [ways[word] for word in lm.words])
    return network, Rejection(lm) if rejecting else None, notices + ignored(phrases)


def ignored(phrases: Sequence[Phrase]) -> list[Notice]:
    if not (idle := [phrase.text for phrase in phrases if not spellings_alike(phrase)]):
        return []
    message = f"under a grammar, phrases only give `sounds_like`: {listed(idle, 3)} had no effect"
    return [Notice("phrases_ignored", message)]


def _language_model(sentences: Sentences, rejecting: bool) -> LanguageModel:
    """The way out is its last word, and leads to its last state."""
    words, finals = sentences.words, sentences.finals
    numbers = {word: number for number, word in enumerate(words)}
    arcs = [
        {
            numbers[word]: (weight + word_log_prob(word, len(words)), to)
            for word, (weight, to) in row.items()
        }
        for row in sentences.arcs
    ]
    if rejecting:
        arcs.append({})
        for row in arcs:
            row[len(words)] = WAY_OUT_LOG_PROB, len(finals)
        words, finals = [*words, UNKNOWN], [*finals, 0.0]
    return LanguageModel(words, pack(arcs, finals), 0)


@dataclass(frozen=True, eq=False)
class Rejection:
    lm: LanguageModel

    def review(self, lattice: Lattice, whole: bool) -> Lattice:
        """The paths that are sentences, and one `[unk]` for all of the others."""
        way_out = len(self.lm.words) - 1
        leaves = lattice.arcs["word"] == way_out
        inside = _without(lattice, leaves)
        if inside is not None and whole and not self._ends_well(inside):
            inside, leaves = None, np.ones_like(leaves)
        if not leaves.any():
            return lattice
        path = _best_through(lattice, leaves)
        spoken = path[path["word"] != NO_WORD]
        sums = (path[name].sum() for name in ("acoustic", "language", "score"))
        end = 1 if inside is None else len(inside.times) - 1
        span = spoken["start"].min(), spoken["end"].max()
        unknown = np.array([(0, end, way_out, -1, *sums, *span)], ARC)
        if inside is None:
            return replace(lattice, times=lattice.times[[0, -1]], arcs=unknown)
        return replace(inside, arcs=np.concatenate((inside.arcs, unknown), dtype=ARC))

    def _ends_well(self, lattice: Lattice) -> bool:
        """A search that finds no whole sentence gives the beginning of one."""
        said = lattice.arcs["word"][best_path(lattice)]
        said = said[said != NO_WORD].tolist()
        state = self.lm.start
        for word in said:
            _, state = follow(self.lm.automaton, state, word)
        return not said or self.lm.automaton.final_log_prob[state] > -math.inf


def _through(lattice: Lattice) -> Doubles:
    """The score of the best path through each arc."""
    arcs, best = lattice.arcs, viterbi(lattice)
    return best.before[arcs["source"]] + arcs["score"] + best.after[arcs["target"]]


def _without(lattice: Lattice, banned: Flags) -> Lattice | None:
    arcs = lattice.arcs.copy()
    arcs["score"][banned] = -np.inf
    kept = _through(replace(lattice, arcs=arcs)) > -np.inf
    return subgraph(lattice, kept) if kept.any() else None


def _best_through(lattice: Lattice, wanted: Flags) -> Records:
    """The arcs of the best path that takes one of those `wanted`."""
    arcs = lattice.arcs.copy()
    arcs["score"][np.where(wanted, _through(lattice), -np.inf).argmax()] += 1e6
    return lattice.arcs[best_path(replace(lattice, arcs=arcs))]
