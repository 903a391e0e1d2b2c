"""The spoken form of a network's written words: "$5" is "five dollars", and "Mr." is "mister"."""

import re
from collections.abc import Container, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from streamdp.language.text import amounts
from streamdp.language.text.languages import is_english
from streamdp.language.text.numerals import Words
from streamdp.language.text.repeats import DIGIT_NAMES, counts_as_heard
from streamdp.language.text.spoken import readings
from streamdp.lattice.assemble import split_phrases
from streamdp.lattice.confidence import spoken_arcs
from streamdp.lattice.graph import NO_WORD, own_words
from streamdp.lattice.paths import best_path
from streamdp.revision.shares import SPOKEN_TITLES
from streamdp.revision.transducer.passage import Passage

_SIGN = re.compile(r"[\d%$€£]")
_AMOUNT = re.compile(rf"([{''.join(amounts.CURRENCIES)}])([\d.,]+)")


def as_spoken(
    passage: Passage, language: str | None, heard: Sequence[str], listed: Container[str]
) -> Passage:
    """A written word that is said as several shares its time among them, and the first has its
    written text. Of a number's readings, it takes the nearest to the words that the first pass
    `heard`. The user's own words, which are `listed`, stay whole."""
    lattice = own_words(passage.lattice)

    def said(word: str) -> str:
        ways = () if word in listed else _readings(word, language)
        return " ".join(max(ways, key=lambda way: np.isin(way, heard).mean())) if ways else word

    phrases, path = list(map(said, lattice.words)), best_path(lattice)
    best = path[lattice.arcs["word"][path] != NO_WORD]
    written = lattice.spell(lattice.arcs[best])
    spoken = list(map(said, written))
    if is_english(language):
        for at, (amount, scale) in enumerate(pairwise(written)):
            if (found := _AMOUNT.fullmatch(amount)) and scale in amounts.SCALES.values():
                spoken[at : at + 2] = said(found[2]), f"{scale} {amounts.units(found[1])}"
        spoken = _recounted(spoken, heard)
    if phrases == lattice.words and spoken == written:
        return passage
    arcs = lattice.arcs.copy()
    phrases += [phrase for phrase in dict.fromkeys(spoken) if phrase and phrase not in phrases]
    numbers = {phrase: n for n, phrase in enumerate(phrases)} | {"": NO_WORD}
    arcs["word"][best] = [numbers[phrase] for phrase in spoken]
    counts = [len(phrase.split()) for phrase in spoken]
    lattice = split_phrases(replace(lattice, arcs=arcs, words=phrases))
    arcs = spoken_arcs(lattice, best_path(lattice))
    shares = [
        word._replace(written="" if at else word.written)
        for word, count in zip(passage.words, counts, strict=True)
        for at in range(count)
    ]
    rows = zip(lattice.spell(arcs), arcs[["start", "end"]].tolist(), shares, strict=True)
    return Passage(lattice, [old._replace(word=name, start=a, end=b) for name, (a, b), old in rows])


def _recounted(phrases: list[str], heard: Sequence[str]) -> list[str]:
    """With as many of a repeated digit as the first pass heard, where its count is the likelier."""
    words = [(word, at) for at, phrase in enumerate(phrases) for word in phrase.split()]
    kept: list[list[str]] = [[] for _ in phrases]
    for is_digits, group in groupby(words, lambda pair: pair[0] in DIGIT_NAMES):
        row = list(group)
        counts = counts_as_heard([word for word, _ in row], heard) if is_digits else None
        for number, (word, same) in enumerate(groupby(row, lambda pair: pair[0])):
            owners = [at for _, at in same]
            count = counts[number] if counts else len(owners)
            # Repeats are added or dropped at the front, since the last may carry punctuation.
            for at in ([owners[0]] * count + owners)[-count:]:
                kept[at].append(word)
    return list(map(" ".join, kept))


@lru_cache(4096)
def _readings(word: str, language: str | None) -> tuple[Words, ...]:
    """The ways to say a written word. There are none if it is said as it stands."""
    if not _SIGN.search(word):
        parts = tuple(SPOKEN_TITLES.get(part, part) for part in word.split("-") if part)
        return (parts,) if is_english(language) and parts != (word,) and parts else ()
    if language is None or is_english(language):
        ways = readings(word, lambda letters: True)
    else:
        from streamdp.language.text.international import reader_for

        ways = reader_for(language).readings(word)
    return tuple(tuple(part.lower() for part in way) for way in ways if way)
