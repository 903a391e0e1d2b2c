"""Restricts a stream to a grammar: by an automaton, or by a chart parser if none can hold it."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from streamdp.errors import RequestError
from streamdp.events import Notice
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.grammar.earley import Parser
from streamdp.language.grammar.finite import Sentences
from streamdp.language.grammar.foreign import check_not_foreign
from streamdp.language.grammar.jsgf import parse_jsgf
from streamdp.language.grammar.labels import with_labels
from streamdp.language.grammar.rules import UNKNOWN, Rules, with_words_split
from streamdp.language.grammar.sentences import one_of
from streamdp.language.lexicon.sounds import Ways
from streamdp.language.network import Network
from streamdp.language.text.scripts import word_units
from streamdp.language.tree import Pronunciation
from streamdp.models.model import Model
from streamdp.options import Grammar
from streamdp.search.chart import ChartNetwork, check_size, word_classes
from streamdp.vocabulary.entries import PhraseList, check_list, listed, pronounce, spellings_alike
from streamdp.vocabulary.rejection import WAY_OUT_LOG_PROB, ParsedRejection, Rejection

_NO_WORD = re.compile(r"(\{.+\}|<.+>|[$@][^\W\d]\w+)[.,?!]?|/[\d.e-]+/|\D*:[\d.]+|sounds_like")
"""What other tools write for a slot, a threshold or a weight."""
_MOST_RIVALS = 400
UNKNOWN_LOG_PROB = -13.0
"""The log-probability of an `[unk]` that the grammar itself holds."""


class Restricted(NamedTuple):
    network: Network
    rejection: Rejection | None
    notices: list[Notice]
    ways: dict[str, Ways]
    """The pronunciations of the grammar's words, as the search has them."""


def rules_for(model: Model, grammar: Grammar) -> Rules:
    """The grammar's rules, split into characters where the model's words are."""
    rules = read_rules(grammar)
    return with_words_split(rules, word_units) if model.by_character else rules


def read_rules(grammar: Grammar) -> Rules:
    if isinstance(grammar, str):
        if re.fullmatch(r"[^;\n]{1,300}\.(gram|jsgf|txt)", grammar):
            raise RequestError(
                f"`grammar` is JSGF text, not a file's name: send what {grammar!r} holds, or in "
                "the library give a pathlib.Path"
            )
        try:
            return parse_jsgf(grammar)
        except RequestError:
            check_not_foreign(grammar, "`grammar`")
            raise
    check_list(grammar, "grammar")
    check_not_foreign("\n".join(grammar), "`grammar`")
    return one_of(grammar)


def word_log_prob(word: str, vocabulary: int) -> float:
    """Besides the grammar's own weights. The more words there are, the likelier that some noise
    sounds like one; but the way out must stay much dearer than a word."""
    return UNKNOWN_LOG_PROB if word == UNKNOWN else -math.log(min(vocabulary + 1, _MOST_RIVALS))


def restrict_to_automaton(
    model: Model, sentences: Sentences, phrases: PhraseList, rejecting: bool
) -> Restricted:
    if model.tokens.kind == "words":
        sentences = with_labels(sentences, model.tokens.names)
    ways, notices = _pronounce(model, sentences.words, phrases)
    sentences = sentences.without({word for word in ways if not ways[word]})
    if not sentences.arcs[0]:
        raise _no_sentence(ways)
    lm = _language_model(sentences, rejecting)
    network = Network.build(lm, [ways[word] for word in lm.words])
    return Restricted(network, Rejection(lm) if rejecting else None, notices, ways)


def restrict_to_chart(
    model: Model, parser: Parser, phrases: PhraseList, rejecting: bool
) -> Restricted:
    words = list(parser.readings)
    ways, notices = _pronounce(model, words, phrases)
    log_probs = {
        number: word_log_prob(word, len(words)) for number, word in enumerate(words) if ways[word]
    }
    classes, first = word_classes(parser, log_probs, words), set(parser.categories(parser.start))
    if not any(category in first for each in classes for category, _ in each.reading):
        raise _no_sentence(ways)
    way_out = (len(words), WAY_OUT_LOG_PROB) if rejecting else None
    lm = LanguageModel(words + [UNKNOWN] * rejecting, pack([{}, {}], [-math.inf, -math.inf]), 0)
    empty = Network.build(lm, [ways[word] for word in lm.words])
    network = ChartNetwork(empty.words, empty.start, empty.language, parser, classes, way_out)
    check_size(network)
    return Restricted(network, ParsedRejection(lm, parser) if rejecting else None, notices, ways)


def _pronounce(
    model: Model, words: Sequence[str], phrases: PhraseList
) -> tuple[dict[str, Ways], list[Notice]]:
    """The grammar's words and `[unk]`, with a warning about phrases that lend them no sound."""
    ways, notices = pronounce(model, words, phrases.phrases)
    notices += phrases.notices
    if odd := list(filter(_NO_WORD.fullmatch, words)):
        advice = "slots and weights need JSGF, and `sounds_like` belongs in `phrases`"
        notices.append(
            Notice("grammar_syntax", f"taken as words to say: {listed(odd, 3)}; {advice}")
        )
    ways[UNKNOWN] = [Pronunciation((len(model.tokens.names),))]
    if idle := [phrase.text for phrase in phrases.phrases if not spellings_alike(phrase)]:
        rule = "under a grammar, phrases only give `sounds_like`"
        notices.append(Notice("phrases_ignored", f"{rule}: {listed(idle, 3)} had no effect"))
    return ways, notices


def _no_sentence(ways: dict[str, Ways]) -> RequestError:
    mute = [word for word in ways if not ways[word]]
    reason = f": the model cannot pronounce {listed(mute)}" if mute else ""
    return RequestError(f"the grammar allows no sentence{reason}")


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
