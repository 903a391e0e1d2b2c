"""The second pass of one model: from some speech, as the first pass heard it, to revised words."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.events import Word
from streamdp.kernels.compiling import Doubles, Floats
from streamdp.kernels.steps import Steps, completed
from streamdp.language.automaton import LanguageModel
from streamdp.language.hints import TEXT_BONUS, Hint, Hints
from streamdp.language.lexicon.pronouncer import UNLISTED_WORD, Pronouncer
from streamdp.lattice.graph import NO_WORD
from streamdp.lattice.paths import posteriors
from streamdp.lattice.result import simple
from streamdp.revision.interface import RATE, Speech
from streamdp.revision.moonshine import corrections, graph, stops
from streamdp.revision.moonshine.boost import Boost
from streamdp.revision.moonshine.formatting import in_usual_spelling
from streamdp.revision.moonshine.inference import Decoder, encode, load_network
from streamdp.revision.moonshine.pieces import Pieces
from streamdp.revision.moonshine.reading import Reader, Unit
from streamdp.revision.moonshine.reconcile import Candidate, Revised, Rival, reconcile
from streamdp.revision.moonshine.search import Sentence, beam_search, slots_needed
from streamdp.revision.shares import written_as_one
from streamdp.search.forced import frame_fits
from streamdp.writing.marks import marked
from streamdp.writing.writer import write_words

FEWEST_SHARE = 0.8
"""A sentence is penalised if it has less than this share of the first pass's word pieces."""
LM_WEIGHT, TEXT_LM_WEIGHT = 0.1, 0.25
"""The n-gram's weight in ranking sentences. It is higher in a model built from the user's text."""
LONE_LM_WEIGHT = 0.5
"""Added for a word by itself, since the network does not know which words people say alone."""
LONE_FRAGMENT_PENALTY, _FRAGMENTS = 2.0, ("a", "an", "and", "the", "or", "of", "it", "to", "for")
"""In the n-gram's text these often stand alone, but people seldom say them so."""
PHRASE_DETOUR_WEIGHT = 0.5
"""A phrase's bonus in the beam search is worth this much in the alignment."""
_USUAL_WORD_LOG_PROB = -5.0
"""The n-gram counts from this, so that it does not simply favour fewer words."""
_USUAL_LONE_LOG_PROB = -10.0
_PIECES_PER_SECOND = 8
_FIRST_PASS_LOG_PROB = -3.0
"""Stands in for the second pass's belief in a word that only the first pass has."""
_PUNCTUATION = re.compile(r"[.,?!;:]+(?= |$)")


class Revision(NamedTuple):
    opening: str
    """The punctuation between the context and the first word."""
    words: list[Revised]
    rivals: list[Rival]
    stop_features: Doubles
    own: Sequence[str]
    """The words of the network's best sentence, before the first pass had its say."""


class Reviser:
    """The streams of a model share one."""

    def __init__(
        self,
        arrays: Mapping[str, np.ndarray],
        pronouncer: Pronouncer,
        lm: LanguageModel,
        text_words: Sequence[str] = (),
    ) -> None:
        self.network, self.pieces = load_network(arrays), Pieces(arrays["pieces"])
        self.reader, self.tokens, self.lm = Reader(pronouncer), pronouncer.tokens, lm
        self._lm_weight = TEXT_LM_WEIGHT if text_words else LM_WEIGHT
        self._spellings = {word.lower(): word for word in text_words}
        # The network knows a word of one piece well enough.
        rare = (word for word in text_words if f" {word}" not in self.pieces.numbers)
        self._text = Hints(Hint((word,), (word.lower(),), TEXT_BONUS) for word in rare)
        """Words that are typical of the text that the model was built with, if any."""

    def revise(
        self, encoded: Floats, speech: Sequence[Speech], context: Sequence[Revised], hints: Hints
    ) -> Steps[Revision]:
        """`encoded` is the audio of the earlier words `context`, and then of all the `speech`."""
        # A phrase or a word of the model's text gets a bonus only if the first pass's graph has it.
        heard = [word for each in speech for word in each.words]
        beliefs = _beliefs(speech) if hints or self._text else {}
        phrases, typical = hints.heard(beliefs), self._text.heard(beliefs)
        bonuses = {
            w: PHRASE_DETOUR_WEIGHT * p.bonus / len(p.words) for p in phrases for w in p.words
        }

        # The beam search goes on from the context's words. Its length is capped abonusest loops.
        given = self.pieces.of_words(" ".join(marked([w.written for w in context], "")).split())
        expected = len(self.pieces.of_words(heard))
        seconds = sum(len(each.samples) for each in speech) / RATE
        most = min(2 * expected + 4 * round(seconds), round(_PIECES_PER_SECOND * seconds)) + 12
        decoder = Decoder(self.network, encoded, slots_needed(len(given), most))
        yield
        search = partial(
            beam_search, decoder, self.pieces, given, int(FEWEST_SHARE * expected), most
        )
        sentences = yield from search(Boost(self.pieces, typical | phrases))
        candidates, favoured = self._candidates(sentences, hints, set(heard), bool(given)), []
        if any(bonuses.keys() & unit.readings[0] for each in candidates for unit in each.units):
            # A phrase can lead the whole search astray, so the backbone is found without any.
            decoder.clear()
            sentences = yield from search(Boost(self.pieces, typical))
            favoured = candidates
            candidates = self._candidates(sentences, hints, set(heard), bool(given))

        # Rivals that the search missed. A word that has a phrase's bonus keeps that one.
        best = candidates[0]
        candidates += corrections.recounted(best, context[-1].word if context else "")
        corrected = list(corrections.by_phrases(best, hints, self.lm)) if hints else []
        if self._text:
            corrected += corrections.by_text(best, self._text, self.lm)
            bonuses = corrections.text_bonuses(best, heard, self._text, self.lm) | bonuses
        favoured += [each.sentence for each in corrected]
        bonuses = {each.word: 0.0 for each in corrected} | bonuses

        # The first pass's scores choose among all these words, and give them their times.
        first_pass = _as_units(heard, self._spellings)
        frames = Frames.join([each.frames for each in speech])
        every = [first_pass, *(each.units for each in (*candidates, *favoured))]
        ways = self.reader.ways_of(every, hints.ways)
        fits = frame_fits(frames.scores, self.tokens)
        words, rivals = reconcile(
            candidates, first_pass, bonuses, ways, fits, frames.times, favoured
        )
        ending = self.lm.estimate([word.word for word in words])[1]
        stop = stops.features(decoder, (*given, *sentences[0].pieces), self.pieces, ending)
        own = [word for unit in best.units for word in unit.readings[0]]
        return Revision(best.opening.strip("\"'("), words, rivals, stop, own)

    def warm_up(self) -> None:
        """Run every kernel of the second pass once."""
        scores = np.zeros((1, len(self.tokens.names)), np.float32)
        frames = Frames(scores, np.array([(0.0, 1.0)]), np.ones(1, np.bool_))
        lattice = simple([Word("word", 0.0, 1.0)])
        speech = Speech(np.zeros(RATE // 10, np.float32), 0.0, frames, lattice, ["word"])
        encoded = completed(encode(self.network, speech.samples))
        words = completed(self.revise(encoded, [speech], [], Hints())).words
        graph.merge(words, graph.confidences(words, lattice), [], lattice, self.lm, 1.0)
        self.reader.ways_of([_as_units([UNLISTED_WORD], {})], {})

    def _candidates(
        self, sentences: Sequence[Sentence], hints: Hints, heard: set[str], has_context: bool
    ) -> list[Candidate]:
        """Best first. Sentences that differ only in how they are written count as one."""
        is_lone = not has_context and len(self.pieces.text(sentences[0].pieces).split()) == 1
        alike: dict[str, list[Sentence]] = {}
        for sentence in sentences:
            text = _PUNCTUATION.sub("", self.pieces.text(sentence.pieces)).lower()
            alike.setdefault(text, []).append(sentence)
        found: dict[tuple[str, ...], Candidate] = {}
        for variants in alike.values():
            texts = [self.pieces.texts[piece] for piece in variants[0].pieces]
            opening, units = self.reader.units(texts, variants[0].log_probs, hints.names)
            units = [in_usual_spelling(unit, heard) for unit in units]
            words = tuple(word for unit in units for word in unit.readings[0])
            log_prob, ending = self.lm.estimate(words)
            language = self._lm_weight * (log_prob - _USUAL_WORD_LOG_PROB * len(words))
            if is_lone and words:
                language += LONE_LM_WEIGHT * (log_prob + ending - _USUAL_LONE_LOG_PROB)
                language -= LONE_FRAGMENT_PENALTY * (words[0] in _FRAGMENTS)
            scores = [sentence.score + language for sentence in variants]
            if same := found.get(words):
                opening, units, scores = same.opening, list(same.units), [same.score, *scores]
            found[words] = Candidate(opening, units, float(np.logaddexp.reduce(scores)))
        return sorted(found.values(), key=lambda candidate: -candidate.score)


def _beliefs(speech: Sequence[Speech]) -> dict[str, float]:
    """How many times the first pass expects each word of its graphs to have been said."""
    beliefs: dict[str, float] = {}
    for lattice in (each.lattice for each in speech):
        numbers, places = np.unique(lattice.arcs["word"], return_inverse=True)
        shares = np.bincount(places, posteriors(lattice, 1.0))
        for number, share in zip(numbers.tolist(), shares.tolist(), strict=True):
            if number != NO_WORD:
                beliefs[lattice.words[number]] = beliefs.get(lattice.words[number], 0.0) + share
    return beliefs


def _as_units(words: Sequence[str], spellings: Mapping[str, str]) -> list[Unit]:
    """A number is one unit, as it is in the network's sentences. Letters are not."""
    shares = write_words(word.upper() if len(word) == 1 else word for word in words)
    shares = [
        spellings.get(word, word) if len(word) == 1 or share == word else share
        for word, share in zip(words, shares, strict=True)
    ]
    return [
        Unit(shares[start], (tuple(words[start:end]),), _FIRST_PASS_LOG_PROB)
        for start, end in written_as_one(shares)
    ]
