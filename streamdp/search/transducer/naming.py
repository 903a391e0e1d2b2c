"""Names the words of a transducer's search. Its trace knows them only by prefix and leaf."""

import dataclasses

from streamdp.kernels.compiling import Ints, Records
from streamdp.language.lexicon.token_text import TokenText
from streamdp.language.network import OTHER_WORD, Network
from streamdp.language.text.casing import plain_word
from streamdp.lattice.graph import NO_WORD, Lattice
from streamdp.lattice.paths import best_path
from streamdp.search.transducer.prefixes import NO_PREFIX
from streamdp.search.transducer.rows import WAIT_BITS


class Names:
    """Names one segment's words. A name is empty where there is no word, as for a lone comma."""

    def __init__(self, text: TokenText, network: Network) -> None:
        self._text, self._words = text, network.words
        self._leaves = (
            network.language.tree.leaves["word"],
            network.language.boost_tree.leaves["word"],
        )
        self._is_open = text.other_label in network.labels_used
        self._writes = text.has_capitals or text.has_punctuation
        self._bytes = {NO_PREFIX: b""}
        self._known: dict[tuple[int, int], tuple[str, str]] = {}

    def of(self, prefixes: Records, phase: int, word: int) -> tuple[str, str]:
        """A word's name and the text that the model wrote for it.

        In an open vocabulary, one that the tree does not end is taken as it was spelt.
        """
        if (known := self._known.get((phase, word))) is None:
            written = self._spelt(prefixes, phase >> WAIT_BITS).decode(errors="ignore")
            name = OTHER_WORD if word == NO_WORD else self._words[word]
            if name == OTHER_WORD:
                name = plain_word(written, self._text.language) if self._is_open else ""
            known = self._known[phase, word] = name, written
        return known

    def written(self, path: list[tuple[str, str]]) -> list[str] | None:
        """Each word's text with its punctuation, or None if the model writes only plain words."""
        if not self._writes:
            return None
        texts: list[str] = []
        for name, text in path:
            if name:
                texts.append(text if self._text.has_capitals else text.lower())
            elif texts and not any(map(str.isalnum, text)):
                texts[-1] += text
        return texts

    def graph(self, prefixes: Records, lattice: Lattice) -> Lattice:
        arcs, words = lattice.arcs, self._numbers(lattice.arcs["pronunciation"])
        rows = zip(arcs["word"].tolist(), words, strict=True)
        named = [self.of(prefixes, phase, word) for phase, word in rows]
        if self._is_open:
            numbers: dict[str, int] = {}
            arcs["word"] = [numbers.setdefault(n, len(numbers)) if n else NO_WORD for n, _ in named]
            lattice = dataclasses.replace(lattice, words=list(numbers))
        else:
            arcs["word"] = words
        if not self._writes:
            return lattice
        texts = [text if self._text.has_capitals else text.lower() for _, text in named]
        path = best_path(lattice).tolist()
        spoken = [arc for arc in path if named[arc][0]]
        for arc, text in zip(spoken, self.written([named[arc] for arc in path]) or (), strict=True):
            texts[arc] = text
        return dataclasses.replace(lattice, written=texts)

    def _numbers(self, leaves: Ints) -> list[int]:
        main, boosted = self._leaves
        size = len(main)
        return [
            NO_WORD if leaf < 0 else main.item(leaf) if leaf < size else boosted.item(leaf - size)
            for leaf in leaves.tolist()
        ]

    def _spelt(self, prefixes: Records, prefix: int) -> bytes:
        way, parents, parts = [], prefixes["parent"], prefixes["part"]
        while prefix not in self._bytes:
            way.append(prefix)
            prefix = parents.item(prefix)
        text = self._bytes[prefix]
        for step in reversed(way):
            if prefix != NO_PREFIX:  # Otherwise this step is a root, which writes nothing.
                text += self._text.texts[parts.item(step)]
            self._bytes[step], prefix = text, step
        return text
