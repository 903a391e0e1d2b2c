"""Corrects typed text with the search that decodes phones.

After lecture 4 of CMU's "Design and Implementation of Speech Recognition Systems". A word that the
model lacks is searched, letter by letter, in a tree of the words that it has. The best readings
are then judged among their neighbours by the n-gram, and against leaving the word as it is.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Ints, frozen
from streamdp.language.automaton import NO_STATE, LanguageModel, follow, pack
from streamdp.language.lexicon.pronouncer import Lexicon
from streamdp.language.network import Network
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation, Tree
from streamdp.language.typos import SWAP_COST, typo_table
from streamdp.lattice.nbest import nbest
from streamdp.search.interface import StreamStats
from streamdp.search.levels import NO_BAND, Band, LevelSearch
from streamdp.search.settings import Settings

BEAM = 16.0
MAX_ACTIVE = 2000
READINGS = 20
MAX_LETTERS = 100
"""The commonest in the vocabulary. A word with any other is left alone."""
MAX_WORD_LENGTH = 500
SPLIT_COST = 3.0
"""Nats for each space that was left out."""

UNKNOWN_COST, LETTER_COST = 14.0, 1.3
"""Nats for a word that the model lacks and that was meant, and for each of its letters."""
LONG_WORD, EXTRA_LETTER_COST = 10, 1.5
"""Few words are longer than this, so each further letter of an unknown one costs more."""
LISTED_COST = 16.0
"""A word that only the pronouncing dictionary has is merely rare, and costs this in all."""
LETTERS_PER_EDIT = 2.5
"""A correction may change no more than one letter in this many."""

# Words stand free: those within an address, a path, a number or a name in code are not prose.
_PIECE = re.compile(r"\S+")
_NOT_PROSE = re.compile(r"[\d_@\\=<>]|\w[.:/]+\w|^[-/.~$#]+\w")
_WORD = re.compile(r"[^\W\d_]+(?:['’][^\W\d_]+)*")


class Speller:
    def __init__(
        self, lm: LanguageModel, dictionary: Lexicon, beam: float = BEAM, band: int | None = None
    ) -> None:
        self._lm, self._dictionary = lm, dictionary
        self._numbers = {
            word.lower(): n for n, word in enumerate(lm.words) if _WORD.fullmatch(word)
        }
        if not self._numbers:
            raise ModelError(
                "this model lists no words to spell with: build it with --lm or --text"
            )
        letters = Counter("".join(self._numbers)).most_common(MAX_LETTERS)
        names = ["", *sorted(letter for letter, _ in letters)]
        self._labels = {name: label for label, name in enumerate(names)}
        self._base = lm.start
        while lm.automaton.backoff_state[self._base] != NO_STATE:
            self._base = int(lm.automaton.backoff_state[self._base])
        self._alone = self._unigrams()
        network = Network.build(self._alone, [self._spelt(word) for word in lm.words])
        settings = Settings(
            lm_weight=1.0,
            edit_weight=1.0,
            word_bonus=-SPLIT_COST,
            beam=beam,
            word_beam=beam,
            max_active=MAX_ACTIVE,
            graph_beam=beam,
        )
        limit = NO_BAND if band is None else Band(band, _depths(network.language.tree))
        tokens = Tokens(names, 0, None, "letters")
        self._search = LevelSearch(tokens, typo_table(names), network, settings, limit)

    def correct(self, line: str) -> str:
        """All but the misspelt words stays as it is, and they keep their letter case."""
        prose = (piece for piece in _PIECE.finditer(line) if not _NOT_PROSE.search(piece[0]))
        found = [word for piece in prose for word in _WORD.finditer(line, *piece.span())]
        typed = [word[0].lower().replace("’", "'") for word in found]
        parts, state, done, shouting = [], self._lm.start, 0, line.isupper()
        for index, word in enumerate(found):
            words = [typed[index]]
            is_name = not shouting and word[0][1:] != word[0][1:].lower()
            if not is_name and not self._knows(typed[index]):
                words = self._best(typed[index], state, typed[index + 1 : index + 3])
            if words != [typed[index]]:
                parts += [line[done : word.start()], _in_case_of(word[0], " ".join(words))]
                done = word.end()
            _, state = self._read(state, words)
        return "".join([*parts, line[done:]])

    def _knows(self, word: str) -> bool:
        return len(word) == 1 or word.removesuffix("'s") in self._numbers or word in self._numbers

    def _best(self, typed: str, state: int, following: list[str]) -> list[str]:
        cost = UNKNOWN_COST + LETTER_COST * len(typed)
        cost += EXTRA_LETTER_COST * max(len(typed) - LONG_WORD, 0)
        cost = LISTED_COST if self._dictionary.lookup(typed) else cost
        best, best_score = [typed], self._read(state, [typed, *following])[0] - cost
        for words, score in self._readings(typed):
            score += self._read(state, [*words, *following])[0]
            if score > best_score and _is_near(typed, "".join(words)):
                best, best_score = words, score
        return best

    def _readings(self, typed: str) -> list[tuple[list[str], float]]:
        """Each with the score of its edits alone."""
        if len(typed) > MAX_WORD_LENGTH or not set(typed) <= self._labels.keys():
            return []
        labels, at = np.array([self._labels[letter] for letter in typed]), np.arange(len(typed))
        scores = np.full((len(typed), len(self._labels)), -np.inf, np.float32)
        # Two letters in the wrong order are one slip, so each is a candidate in the other's place.
        scores[at[1:], labels[:-1]] = scores[at[:-1], labels[1:]] = -SWAP_COST / 2
        scores[at, labels] = 0.0
        self._search.begin()
        self._search.step(Frames(scores, np.zeros((len(at), 2)), at >= 0), StreamStats())
        found = [(each.text.split(), each.score) for each in nbest(self._search.finish(), READINGS)]
        return [
            ([word.lower() for word in words], score + SPLIT_COST - self._alone.log_prob(words))
            for words, score in found
            if words
        ]

    def _read(self, state: int, words: Sequence[str]) -> tuple[float, int]:
        """Their log-probability and the state after them. An unknown one only ends the history."""
        total = 0.0
        for word in words:
            log_prob, state = follow(self._lm.automaton, state, self._numbers.get(word, -1))
            total, state = (total, self._base) if state == NO_STATE else (total + log_prob, state)
        return total, state

    def _unigrams(self) -> LanguageModel:
        lm = self._lm.automaton
        arcs = slice(*lm.first_arc[self._base : self._base + 2])
        pairs = zip(lm.arc_word[arcs].tolist(), lm.arc_log_prob[arcs].tolist(), strict=True)
        only = {word: (log_prob, 0) for word, log_prob in pairs}
        return LanguageModel(self._lm.words, pack([only], [0.0]), 0)

    def _spelt(self, word: str) -> list[Pronunciation]:
        """Any text could be cut into single letters, so only those that are words count."""
        word = word.lower()
        if word not in self._numbers or (len(word) == 1 and word not in "ai"):
            return []
        labels = tuple(self._labels.get(letter, 0) for letter in word)
        return [] if 0 in labels else [Pronunciation(labels)]


def _depths(tree: Tree) -> Ints:
    """The tree is breadth first, so each depth begins with the children of the last one's first."""
    depths, first = np.zeros(len(tree.nodes), np.int32), 0
    while (first := tree.nodes["first_child"][first]) < len(depths):
        depths[first:] += 1
    return frozen(depths)


def _is_near(typed: str, meant: str) -> bool:
    """By the edit distance in which a swap of neighbours counts once."""
    rows = [list(range(len(meant) + 1))]
    for i, letter in enumerate(typed, 1):
        rows.append(row := [i])
        for j, other in enumerate(meant, 1):
            swapped = i > 1 and j > 1 and typed[i - 2 : i] == meant[j - 2 : j][::-1]
            diagonal = rows[i - 2][j - 2] + 1 if swapped else math.inf
            diagonal = min(diagonal, rows[i - 1][j - 1] + (letter != other))
            row.append(int(min(diagonal, rows[i - 1][j] + 1, row[-1] + 1)))
    return rows[-1][-1] <= max(len(typed), len(meant)) / LETTERS_PER_EDIT


def _in_case_of(typed: str, text: str) -> str:
    if typed.isupper():
        return text.upper()
    return text[:1].upper() + text[1:] if typed[0].isupper() else text
