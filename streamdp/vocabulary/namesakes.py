"""Listed names that are common words too. "Bill" keeps its capital only where it is the name."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamdp.lattice.confidence import spoken_arcs
from streamdp.lattice.graph import Lattice, own_words
from streamdp.lattice.paths import best_path
from streamdp.vocabulary.respelling import Words
from streamdp.vocabulary.usage import REACH, Usage
from streamdp.writing.marks import ends_sentence


class Namesakes:
    def __init__(self, phrases: Iterable[Words] = (), usage: Usage | None = None) -> None:
        alone = (words[0] for words in phrases if len(words) == 1 and words[0].istitle())
        self._usage = usage
        self._names = {name for name in alone if usage and usage.is_common(name.lower())}
        self._words = {name.lower() for name in self._names}

    def __contains__(self, phrase: Words) -> bool:
        return len(phrase) == 1 and phrase[0] in self._names

    def of_words(self, spelt: list[str], texts: Sequence[str]) -> list[str]:
        """Respelt words, with the common ones in lower case again."""
        if self._names.isdisjoint(spelt):
            return spelt
        return [
            word if self._keeps(spelt, at, texts) else word.lower() for at, word in enumerate(spelt)
        ]

    def of_graph(self, lattice: Lattice, texts: Sequence[str]) -> Lattice:
        """The best path decides for every arc with the same word at the same time."""
        if not self._names:
            return lattice
        lattice = own_words(lattice)
        best, arcs, words = (
            spoken_arcs(lattice, best_path(lattice)),
            lattice.arcs.copy(),
            [*lattice.words],
        )
        spelt = lattice.spell(best)
        for arc, name, meant in zip(best, spelt, self.of_words(spelt, texts), strict=True):
            if meant != name:
                words += [meant] * (meant not in words)
                overlaps = (arcs["start"] < arc["end"]) & (arcs["end"] > arc["start"])
                is_same = (arcs["word"] == arc["word"]) & (overlaps | (arcs == arc))
                arcs["word"][is_same] = words.index(meant)
        return replace(lattice, arcs=arcs, words=words)

    def settled(self, words: Sequence[str]) -> int:
        """How many leading words have all the neighbours that decide on their capitals."""
        last = range(max(len(words) - REACH, 0), len(words))
        return next((at for at in last if words[at].lower() in self._words), len(words))

    def _keeps(self, spelt: Sequence[str], at: int, texts: Sequence[str]) -> bool:
        """A capital that a model wrote inside a sentence settles it."""
        if spelt[at] not in self._names or not self._usage:
            return True
        if 0 < at < len(texts) and texts[at][:1].isupper() and not ends_sentence(texts[at - 1]):
            return True
        near = [*spelt[max(at - 1, 0) : at], *spelt[at + 1 : at + 2]]
        is_part = any(word.istitle() and word not in self._names for word in near)
        return is_part or self._usage.is_name(spelt, at)
