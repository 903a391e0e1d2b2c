"""A stream's grammar once it has been compiled, and what can be asked of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from streamdp.language.automaton import NO_STATE, LanguageModel, follow
from streamdp.language.grammar.earley import Parser
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.lexicon.sounds import Ways
from streamdp.language.text.numerals import Words
from streamdp.language.text.spoken import bare

_FEW_SENTENCES = 24


@dataclass(frozen=True, eq=False)
class CompiledGrammar:
    lm: LanguageModel
    """Its sentences as an automaton, which is empty if no finite one can hold them."""
    parser: Parser | None
    """Present if there is no automaton, or if finals get tags or a parse."""
    ways: Mapping[str, Ways]
    """The pronunciations of its words."""
    way_out_log_prob: float | None
    """The price of `[unk]` for speech outside the grammar, or None if nothing is rejected."""

    @property
    def needs_parser(self) -> bool:
        return not len(self.lm.automaton.arc_word)

    @cached_property
    def spellings(self) -> dict[str, str]:
        """From each word in lower case and without marks, to the grammar's spelling of it."""
        return {bare(word): word for word in self.lm.words if word != UNKNOWN}

    @cached_property
    def all_if_few(self) -> list[Words]:
        """Every sentence of a very small grammar, and none of any other."""
        found = list(islice(self._beginnings(), 4 * _FEW_SENTENCES + 1))
        sentences = [words for words, is_whole in found if is_whole and words]
        is_small = len(found) <= 4 * _FEW_SENTENCES and len(sentences) <= _FEW_SENTENCES
        return sentences if is_small else []

    def continuations(self, words: Sequence[str]) -> tuple[bool, bool]:
        """Whether these words are a sentence, and whether they begin a longer one."""
        if self.parser:
            return self.parser.continuations(words)
        lm, state = self.lm.automaton, self.lm.start
        for word in words:
            state = follow(lm, state, self.lm.word_ids.get(word, -1))[1]
            if state == NO_STATE:
                return False, False
        next_words = lm.arc_word[lm.first_arc[state] : lm.first_arc[state + 1]]
        may_go_on = any(self.lm.words[word] != UNKNOWN for word in next_words[:2])
        return bool(lm.final_log_prob[state] > -math.inf), may_go_on

    def _beginnings(self) -> Iterator[tuple[Words, bool]]:
        automaton, pending = self.lm.automaton, [(self.lm.start, tuple[str, ...]())]
        while pending:
            state, words = pending.pop()
            yield words, automaton.final_log_prob[state] > -math.inf
            for arc in range(*automaton.first_arc[state : state + 2]):
                if (word := self.lm.words[automaton.arc_word[arc]]) != UNKNOWN:
                    pending.append((int(automaton.arc_next[arc]), (*words, word)))
