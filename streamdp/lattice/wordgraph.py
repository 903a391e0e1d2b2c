"""The public face of word graphs."""

import copy
import functools
import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from streamdp.errors import InputError, RequestError
from streamdp.events import Alternative, Final, Word
from streamdp.kernels.compiling import Doubles
from streamdp.language.automaton import LanguageModel
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import compile_ngrams
from streamdp.language.text.scripts import joined
from streamdp.lattice import fst, slf, svg
from streamdp.lattice.assemble import join
from streamdp.lattice.confusion import Slot, confusion_network
from streamdp.lattice.files import Segment, from_final, read_recordings
from streamdp.lattice.graph import Lattice
from streamdp.lattice.nbest import nbest
from streamdp.lattice.oracle import Oracle, oracle
from streamdp.lattice.paths import posteriors
from streamdp.lattice.prune import thin, within_beam
from streamdp.lattice.rescore import rescore
from streamdp.lattice.result import Summary, simple, summarise
from streamdp.writing.marks import rewrite

MAX_SENTENCES = 10_000
MAX_WEIGHT = 1_000.0


class WordGraph:
    """The competing sentences of a segment, or of a recording's segments end to end.

    It is never changed: `prune` and `rescore` return another. Scores are natural logs, and higher
    is better. For posteriors a path weighs exp(`posterior_scale` * score); by default the scale
    is 1, or 1 / LM weight where that is less.
    """

    def __init__(
        self,
        finals: Final | Iterable[Final],
        *,
        name: str = "",
        posterior_scale: float | None = None,
    ) -> None:
        _check("posterior_scale", posterior_scale, 0, MAX_WEIGHT)
        finals = list(finals) if isinstance(finals, Iterable) else [finals]
        if not all(hasattr(final, "lattice") for final in finals):
            raise RequestError(
                "a WordGraph is made from finals, such as `transcript.finals`; "
                "for a file, use `WordGraph.read`"
            )
        self._name = name
        self._posterior_scale = posterior_scale
        self._segments = [Segment(from_final(final), final) for final in finals]

    @classmethod
    def read(cls, path: str | Path, *, posterior_scale: float | None = None) -> Self:
        """From HTK SLF, or from `final` messages as JSON."""
        graphs = cls.read_all(path, posterior_scale=posterior_scale)
        if len(graphs) > 1:
            raise InputError(f"{path} holds {len(graphs)} recordings; use `WordGraph.read_all`")
        return graphs[0]

    @classmethod
    def read_all(cls, path: str | Path, *, posterior_scale: float | None = None) -> list[Self]:
        """One graph for each recording in the file."""
        return [
            cls([], name=name, posterior_scale=posterior_scale)._with(segments)
            for name, segments in read_recordings(path)
        ]

    @property
    def name(self) -> str:
        """The recording's name."""
        return self._name

    @property
    def finals(self) -> list[Final]:
        """The segments as plain data: nodes, arcs and posteriors are in each one's `lattice`."""
        return [
            final or replace(self._final(lattice, None), segment=number)
            for number, (lattice, final) in enumerate(self._segments)
        ]

    @property
    def words(self) -> list[Word]:
        """The best path's words, with their times."""
        return [word for final in self.finals for word in final.words]

    @property
    def text(self) -> str:
        """The best path's words as one string."""
        return self.nbest(1)[0].text

    def nbest(self, count: int) -> list[Alternative]:
        """The `count` best distinct sentences, or all if there are fewer."""
        _check("count", count, 1, MAX_SENTENCES)
        return nbest(self._joined(), int(count))

    def confusion_network(self) -> list[Slot]:
        """A row of choices between words, with their posteriors."""
        return confusion_network(*self._weighed())

    def oracle(self, reference: str) -> Oracle:
        """The sentence with the fewest word errors. Letter case and punctuation are not errors."""
        return oracle(self._joined(), reference)

    def prune(self, *, beam: float | None = None, density: float | None = None) -> Self:
        """Keep the paths within `beam` of the best, and at most `density` arcs a word."""
        _check("beam", beam, 0, math.inf)
        _check("density", density, 1, math.inf)
        if beam is None and density is None:
            raise RequestError("give a `beam` or a `density` to prune to")
        beam, segments = math.inf if beam is None else beam, []
        for lattice, old in self._segments:
            lattice = thin(lattice, density, beam) if density else within_beam(lattice, beam)
            if old:  # The best path is the same, so its calibrated confidences still hold.
                new = self._describe(lattice, old)
                old = replace(old, alternatives=new.alternatives, lattice=new.graph)
            segments.append(Segment(lattice, old))
        return self._with(segments)

    def rescore(self, lm: str | Path, *, lm_weight: float | None = None) -> Self:
        """Score each segment as a sentence of another n-gram: an ARPA or Sphinx binary file.

        The last file used stays loaded. Confidences become uncalibrated posteriors.
        """
        _check("lm_weight", lm_weight, 0, MAX_WEIGHT)
        path = Path(lm).absolute()
        model = _load_lm(path, path.stat().st_mtime_ns if path.exists() else 0)
        return self._rescored(model, lm_weight)

    def to_slf(self) -> str:
        """HTK Standard Lattice Format."""
        return slf.to_slf(*self._weighed(), self.name)

    def to_fst(self) -> str:
        """OpenFst text, labelled with the words of `fst_symbols`."""
        return fst.to_fst(self._joined())

    def fst_symbols(self) -> str:
        """The symbol table for `to_fst`."""
        return fst.symbols(self._joined())

    def to_svg(self) -> str:
        """A picture on a time axis, with the best path marked."""
        return svg.to_svg(*self._weighed(), self.name)

    def _repr_svg_(self) -> str:
        return self.to_svg()

    def __repr__(self) -> str:
        arcs = sum(len(lattice.arcs) for lattice, _ in self._segments)
        return f"<WordGraph {self.text!r}, {arcs:,} arcs>"

    def _with(self, segments: list[Segment]) -> Self:
        graph = copy.copy(self)
        graph._segments = segments
        return graph

    def _rescored(self, lm: LanguageModel, lm_weight: float | None) -> Self:
        rescored = ((rescore(lattice, lm, lm_weight), old) for lattice, old in self._segments)
        return self._with([Segment(new, old and self._final(new, old)) for new, old in rescored])

    def _joined(self) -> Lattice:
        return join([lattice for lattice, _ in self._segments] or [simple([])])

    def _scale(self, lattice: Lattice) -> float:
        if self._posterior_scale is None:
            return 1 / max(1, lattice.lm_weight)
        return self._posterior_scale

    def _weighed(self) -> tuple[Lattice, Doubles]:
        lattice = self._joined()
        return lattice, posteriors(lattice, self._scale(lattice))

    def _describe(self, lattice: Lattice, old: Final | None) -> Summary:
        count = max(1, len(old.alternatives)) if old else 1
        scale = self._scale(lattice)
        return summarise(lattice, nbest=count, graph=True, calibration=(), posterior_scale=scale)

    def _final(self, lattice: Lattice, old: Final | None) -> Final:
        words, alternatives, graph, _ = self._describe(lattice, old)
        text = alternatives[0].text
        shares = _rewritten([word.word for word in words], old)
        words = [replace(word, written=share) for word, share in zip(words, shares, strict=True)]
        written = joined(shares)
        if old is None:
            start, end = lattice.times[[0, -1]].round(3).tolist()
            return Final(
                0, start, end, text, words, alternatives, "end", end, graph, written=written
            )
        if text != old.text:
            old = replace(old, text=text, tags=None, parse=None)
        return replace(old, words=words, alternatives=alternatives, lattice=graph, written=written)


def _rewritten(words: list[str], old: Final | None) -> list[str]:
    if old is None or old.written is None:
        return words
    return rewrite(words, [word.word for word in old.words], [w.written or "" for w in old.words])


def rescore_loaded(graph: WordGraph, lm: LanguageModel, lm_weight: float | None) -> WordGraph:
    """`WordGraph.rescore` for the command line, which reads the file itself to report on it."""
    _check("lm_weight", lm_weight, 0, MAX_WEIGHT)
    return graph._rescored(lm, lm_weight)


@functools.lru_cache(maxsize=1)
def _load_lm(path: Path, modified: int) -> LanguageModel:
    return compile_ngrams(read_lm(path, warnings.warn))


def _check(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        allowed = f"at least {low}" if high == math.inf else f"from {low} to {high:,.0f}"
        raise RequestError(f"`{name}` must be {allowed}, not {value}")
