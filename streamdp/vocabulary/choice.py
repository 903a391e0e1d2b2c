"""Chooses a stream's `Vocabulary` from its options, and keeps those that took work to compile."""

import hashlib
import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import msgspec
from cachetools import LRUCache

from streamdp.errors import RequestError
from streamdp.events import Notice, Parse
from streamdp.language.automaton import LanguageModel
from streamdp.language.grammar.compiled import CompiledGrammar
from streamdp.language.grammar.earley import Parser
from streamdp.language.grammar.finite import NotFinite, compile_rules
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.hints import PHRASE_BONUS, Hint, Hints
from streamdp.language.lexicon.pronouncer import UNLISTED_WORD
from streamdp.language.network import Network, is_absent
from streamdp.language.text.languages import is_english
from streamdp.lattice.graph import Lattice
from streamdp.models.model import Model
from streamdp.options import MAX_PHRASES, PhonesInput, Phrase, StreamOptions
from streamdp.search.settings import Settings
from streamdp.vocabulary.entries import checked_phrases
from streamdp.vocabulary.grammars import restrict_to_automaton, restrict_to_chart, rules_for
from streamdp.vocabulary.namesakes import Namesakes
from streamdp.vocabulary.phrases import boost_phrases, index_words
from streamdp.vocabulary.rejection import WAY_OUT_LOG_PROB, Rejection, with_rejection
from streamdp.vocabulary.respelling import Respelling
from streamdp.vocabulary.usage import Usage
from streamdp.writing.dictation import USUAL_COMMANDS

CACHED_LISTS = 64
CACHED_SIZE = 2_000_000
"""Each model keeps compiled vocabularies up to both limits. A size counts arcs, tree nodes and
characters, each of which takes some tens of bytes."""
_HISTORY = 4
_TIMING_BEAM = 8.0, 60
"""The beam and `max_active` of a first pass whose words serve mostly to time the second's."""


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """What a stream may say, and how its results are reviewed. Streams share it."""

    network: Network
    settings: Settings
    rescoring_lm: LanguageModel | None = None
    notices: list[Notice] = field(default_factory=list)
    respelling: Respelling = field(default_factory=lambda: Respelling({}))
    rejection: Rejection | None = None
    lm: LanguageModel | None = None
    """The model's language model, or None under a grammar."""
    usage: Usage | None = None
    """None unless the model's words are English."""
    namesakes: Namesakes = field(default_factory=Namesakes)
    hints: Hints = field(default_factory=Hints)
    """The phrases, as a second pass takes them."""
    grammar: CompiledGrammar | None = None
    revising: "Vocabulary | None" = None
    """If the second pass has a search and words of its own, its vocabulary. This one then serves
    only the first pass's partials."""

    @property
    def for_finals(self) -> "Vocabulary":
        """The vocabulary that decides a final's words. For most models it is this one."""
        return self.revising or self

    @property
    def stable(self) -> bool:
        """False if a final may replace any word, so that partials can promise none."""
        return self.rejection is None and self.rescoring_lm is None

    def respell(self, words: list[str], texts: Sequence[str] = ()) -> list[str]:
        """The words of a partial, as the user spelt them. A model wrote `texts` for the first."""
        return self.namesakes.of_words(self.respelling.of_words(words), texts)

    def settled(self, words: list[str]) -> int:
        """How many leading words keep their spelling, whatever comes after the last."""
        return self.namesakes.settled(words[: self.respelling.settled(words)])

    def ending_log_prob(self, words: Sequence[str]) -> float:
        """How likely a sentence is to end with these words. Under a grammar it is certain."""
        return self.lm.estimate(words[-_HISTORY:])[1] if self.lm else 0.0

    def promised(self, shared: list[str]) -> int:
        """How many of the words that all hypotheses share will never change, even in spelling."""
        return self.settled(shared) if self.stable else 0

    def review(self, lattice: Lattice, whole: bool) -> Lattice:
        """The last say on a segment's graph, which is `whole` unless a cut began or ended it."""
        if self.rejection is not None:
            return self.rejection.review(lattice, whole)
        return self.respelling.of_graph(lattice)

    def explain(self, words: Sequence[str]) -> tuple[list[str] | None, Parse | None]:
        """A final's tags and parse."""
        parser = self.grammar and self.grammar.parser
        explained = parser.explain(" ".join(words).split()) if parser and words else None
        return explained or (None, None)


class _ModelCache:
    """What is kept for one model: its word index, and the vocabularies that were used last."""

    def __init__(self, model: Model) -> None:
        first = model.first_pass
        self.plain = Vocabulary(
            model.network,
            model.settings,
            model.rescoring_lm,
            lm=None if is_absent(model.lm) else model.lm,
            usage=Usage(first.pronouncer, first.lm) if model.is_english else None,
        )
        self._index: dict[str, int] | None = None
        self.compiled: LRUCache[bytes, tuple[Vocabulary, int]] = LRUCache(
            CACHED_SIZE, getsizeof=lambda entry: max(entry[1], CACHED_SIZE // CACHED_LISTS)
        )
        """Vocabularies with their sizes, by a hash of what was asked for."""
        self.lock = threading.Lock()

    def index(self, model: Model) -> dict[str, int]:
        self._index = self._index or index_words(model)
        return self._index


_caches: WeakKeyDictionary[Model, _ModelCache] = WeakKeyDictionary()


def prepare(model: Model) -> None:
    """Do now what would otherwise delay the first stream that has phrases."""
    boost_phrases(
        model, _cache_of(model).index(model), checked_phrases([model.lm.words[-1], UNLISTED_WORD])
    )
    model.lm.log_prob(model.lm.words[-1:])  # Those words may have had no pronunciation.
    if model.first_pass is not model:
        prepare(model.first_pass)


def plain_vocabulary(model: Model) -> Vocabulary:
    """The model's vocabulary without phrases or a grammar."""
    return _cache_of(model).plain


def vocabulary_for(model: Model, options: StreamOptions) -> Vocabulary:
    if options.dictation and options.grammar is None and model.is_english:
        phrases = [*(options.phrases or ()), *map(Phrase, USUAL_COMMANDS)][:MAX_PHRASES]
        options = msgspec.structs.replace(options, phrases=phrases)
    own = _own_vocabulary(model, options)
    if model.first_pass is model:
        return own
    quick = plain_vocabulary(model.first_pass)
    if is_english(model.language):
        with suppress(RequestError):  # It may be in a script that the first pass cannot say.
            quick = _own_vocabulary(model.first_pass, options)
    if options.latency == "accurate" and options.grammar is None:
        quick = replace(quick, settings=quick.settings.with_beam(*_TIMING_BEAM))
    return replace(quick, notices=own.notices, revising=own)


def _own_vocabulary(model: Model, options: StreamOptions) -> Vocabulary:
    if not options.phrases and options.grammar is None:
        return replace(_cache_of(model).plain, settings=_free_settings(model, options))
    asked = options.phrases, options.grammar, options.rejection > 0, options.kind
    request = msgspec.json.encode(asked)
    cache, key = _cache_of(model), hashlib.sha256(request).digest()
    with cache.lock:
        vocabulary, _ = cache.compiled.get(key, (None, 0))
    if vocabulary is None:
        vocabulary = _compile(model, options)
        with cache.lock, suppress(ValueError):  # One that is larger than the cache is not kept.
            cache.compiled[key] = vocabulary, len(request) + _size(vocabulary.network, model)
    if options.grammar is None:
        return replace(vocabulary, settings=_free_settings(model, options))
    return replace(vocabulary, settings=with_rejection(vocabulary.settings, options.rejection))


def _free_settings(model: Model, options: StreamOptions) -> Settings:
    """Without a grammar, `rejection` matters only to a model whose last word is `[unk]`."""
    if model.lm.words[-1] != UNKNOWN:
        return model.settings
    if options.rejection == 0:
        return msgspec.structs.replace(model.settings, garbage_penalty=math.inf)
    return with_rejection(model.settings, options.rejection)


def _cache_of(model: Model) -> _ModelCache:
    return _caches.get(model) or _caches.setdefault(model, _ModelCache(model))


def _compile(model: Model, options: StreamOptions) -> Vocabulary:
    phrases, cache = checked_phrases(options.phrases or []), _cache_of(model)
    if options.grammar is None:
        network, respelling, notices, listed, ways = boost_phrases(
            model, cache.index(model), phrases
        )
        namesakes = Namesakes((each.written for each in listed), cache.plain.usage)
        # The second pass is to write those in whichever case it hears.
        hints = Hints(
            (
                Hint(said if written in namesakes else written, said, PHRASE_BONUS + boost)
                for written, said, boost in listed
            ),
            ways,
        )
        return replace(
            cache.plain,
            network=network,
            notices=notices,
            respelling=respelling,
            hints=hints,
            namesakes=namesakes,
        )
    rules = rules_for(model, options.grammar)
    parser = Parser(rules) if isinstance(options.input, PhonesInput) or rules.has_tags else None
    rejecting = options.rejection > 0
    try:
        restricted = restrict_to_automaton(model, compile_rules(rules), phrases, rejecting)
    except NotFinite:
        if model.traits.needs_finite_grammars:
            raise
        parser = parser or Parser(rules)
        restricted = restrict_to_chart(model, parser, phrases, rejecting)
    network, rejection, notices, ways = restricted
    settings = model.settings_for(len(network.words))
    lm = LanguageModel(network.words, network.language.lm, network.start)
    return Vocabulary(
        network,
        settings,
        notices=notices,
        rejection=rejection,
        usage=cache.plain.usage,
        grammar=CompiledGrammar(lm, parser, ways, WAY_OUT_LOG_PROB if rejecting else None),
    )


def _size(network: Network, model: Model) -> int:
    language = network.language
    if language.lm is model.network.language.lm:
        return len(language.boost_table.leaf) + len(language.boost_tree.nodes)
    return len(language.table.leaf) + len(language.tree.nodes)
