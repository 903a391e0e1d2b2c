"""Lets a grammar use enrolled labels that have spaces in them."""

from collections.abc import Iterable

from streamdp.language.grammar.finite import Sentences
from streamdp.language.grammar.rules import split_words
from streamdp.language.lexicon.pronouncer import folded
from streamdp.language.text.spoken import bare


def with_labels(sentences: Sentences, labels: Iterable[str]) -> Sentences:
    """One arc for each run of words that spells a label.

    A word that only occurs in such runs, and is no label itself, is taken out.
    """
    spellings = {tuple(map(_plain, split_words(label))): label for label in labels}
    beginnings = {words[:end] for words in spellings for end in range(1, len(words))}
    arcs, parts = [dict(row) for row in sentences.arcs], set[str]()
    for start, row in enumerate(arcs):
        runs: list[tuple[tuple[str, ...], float, int]] = [((), 0.0, start)]
        for said, weight, state in runs:
            for word, (more, target) in sentences.arcs[state].items():
                run = (*said, word)
                words = tuple(map(_plain, run))
                if said and (label := spellings.get(words)):
                    spelt = " ".join(run)
                    row[spelt if folded(spelt) == folded(label) else label] = weight + more, target
                    parts.update(words)
                if words in beginnings:
                    runs.append((run, weight + more, target))
    unsaid = {w for w in sentences.words if _plain(w) in parts and (_plain(w),) not in spellings}
    return Sentences(arcs, sentences.finals).without(unsaid)


def _plain(word: str) -> str:
    return folded(bare(word))
