"""Turns the search's words into a stream's events: numbered, respelt, written and moved in time."""

from collections.abc import Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from streamdp.acoustic.frames import NO_FRAMES
from streamdp.events import Checkpoint, Event, Final, Partial, Reason, Word
from streamdp.kernels.compiling import Doubles
from streamdp.language.text.casing import written_shares
from streamdp.language.text.languages import UNDETERMINED
from streamdp.language.text.scripts import joined
from streamdp.lattice.graph import Lattice
from streamdp.lattice.result import Summary, summarise
from streamdp.lattice.timing import warped
from streamdp.options import StreamOptions
from streamdp.recognition.backlog import Backlog
from streamdp.recognition.endpoint import Timed
from streamdp.recognition.extents import extents, label_times
from streamdp.recognition.foreign import ForeignSpeech
from streamdp.recognition.inputs import Source
from streamdp.recognition.stretch import OpenStretch, Stretch, nothing
from streamdp.revision.interface import Listener
from streamdp.search.interface import StreamStats
from streamdp.vocabulary.choice import Vocabulary
from streamdp.writing.line import Said
from streamdp.writing.marks import marked, stop_for
from streamdp.writing.scribe import Scribe
from streamdp.writing.writer import Style

ONSET_SECONDS = 1.0
"""A checkpoint leaves this much silence unsettled, since a word begins before its label."""
ENDING_LOG_PROB = -1.9
"""A pause ends the sentence if the language model finds an ending at least this likely."""


class Results:
    """Makes a stream's events from the first pass alone, where each stretch is a whole segment.

    `RevisedResults` puts a second pass in between, and fills in the methods that do nothing here.
    """

    listener: Listener | None = None
    """The second pass, if there is one."""
    language: str | None = None
    """The stream's language, as far as it is known. It decides on capitals and stops."""
    foreign: ForeignSpeech | None = None
    """Warns of speech that is not English, for a model whose confidence shows that."""

    def __init__(
        self, options: StreamOptions, source: Source, stats: StreamStats, has_spikes: bool = False
    ) -> None:
        """With `has_spikes`, words are timed by CTC spikes, and `extents.py` widens them."""
        self._has_spikes = has_spikes
        self._options, self._source, self._stats = options, source, stats
        self.events: list[Event] = []
        self.backlog, self.may_wait = Backlog(), False
        """Heavy work is left in the backlog only if it may wait, which is for a server to say."""
        self._number = 0
        self._start = options.lead_in
        """When the segment under way began."""
        self._shown = ("", "", 0)
        """The last partial's text, written text and stable count. An equal one is not sent."""
        self._shown_from: object = None
        """The words that the last partial was written from. Equal ones are not written again."""
        self._scribe = Scribe()

    @property
    def owes_final(self) -> bool:
        """Whether it holds speech that no final covers yet."""
        return False

    @property
    def shows_words(self) -> bool:
        return bool(self._shown[0])

    def use_second_thread(self) -> None:
        """Let part of `work` go on meanwhile, if that saves time. Its events then come later."""

    def close(self) -> None:
        pass

    def take_events(self) -> list[Event]:
        events = self.events[:]
        del self.events[: len(events)]  # The second thread may have added more.
        return events

    def hear_until(self, seconds: float) -> None:
        """The first pass has scored the input up to this time, if only provisionally."""

    def add(self, stretch: Stretch, reason: Reason | None) -> None:
        """Take the next stretch. With a `reason`, it ends a segment."""
        assert reason
        vocabulary = stretch.vocabulary
        summary = self._summarise(vocabulary.review(stretch.lattice, stretch.whole), vocabulary)
        if self._options.alignments and stretch.align:
            numbers = summary.best_arcs["pronunciation"]
            edits = iter(stretch.align(numbers[numbers >= 0]))
            for index in (numbers >= 0).nonzero()[0]:
                summary.words[index] = replace(summary.words[index], alignment=next(edits))
        if stretch.written is None:
            texts = self._by_rules(summary, vocabulary, reason)
        else:
            numbers = summary.best_arcs["pronunciation"].tolist()
            texts = [stretch.written[number] if number >= 0 else "" for number in numbers]
            texts = written_shares([word.word for word in summary.words], texts, self.language)
        self._conclude(stretch, reason, summary, texts)

    def work(self, quiet_seconds: float) -> Iterator[None]:
        """Do what `add` has left, in short steps.

        No speech has been heard for `quiet_seconds`, which is infinite at a flush or the end.
        """
        return iter(())

    def is_due(self, quiet_seconds: float) -> bool:
        """Whether `work` has something to do."""
        return False

    def wants_glance(self, current: OpenStretch) -> bool:
        return False

    def glance(self, current: OpenStretch) -> Iterator[None]:
        """Find words for the next partial, in short steps, where the first pass's will not do."""
        return iter(())

    def show(self, words: list[Timed], shared: int, vocabulary: Vocabulary, heard: float) -> None:
        """Send a partial of the search's words. All its hypotheses have the first `shared`."""
        names = [word.word for word in words]
        stable = vocabulary.promised(names[:shared])
        spelt = vocabulary.respell(names)
        texts = [word.written for word in words if word.written is not None]
        texts = written_shares(spelt, texts, self.language) if texts else spelt
        self._show(words, spelt, texts, stable, heard, vocabulary)

    def hand_over(self, current: OpenStretch) -> None:
        """End with only the stable words."""
        words, shared = current.guess(NO_FRAMES, self._source.seconds)
        stable = current.vocabulary.promised([word.word for word in words[:shared]])
        cut = current.cut(None) if stable else None
        self.add(cut[0] if cut else nothing(current.vocabulary, current.start), "shutdown")

    def reported(self, seconds: float) -> float:
        """A time as events give it: with the stream's `offset`, in whole milliseconds."""
        return round((seconds + self._options.offset) * 1000) / 1000  # Exactly as NumPy rounds.

    def _summarise(
        self,
        lattice: Lattice,
        vocabulary: Vocabulary,
        confidence: Doubles | None = None,
        texts: Sequence[str] = (),
    ) -> Summary:
        """`texts` are what a second pass wrote for the best words."""
        settings = vocabulary.settings
        return summarise(
            vocabulary.namesakes.of_graph(lattice, texts),
            nbest=self._options.nbest,
            graph=self._options.lattice,
            calibration=settings.calibration,
            posterior_scale=settings.posterior_scale,
            beam=settings.graph_beam,
            density=settings.graph_density,
            confidence=confidence,
        )

    def _by_rules(self, summary: Summary, vocabulary: Vocabulary, reason: Reason) -> list[str]:
        """The words with a stop after them, in place of a model's own text."""
        names = [word.word for word in summary.words]
        goes_on = reason == "pause" and vocabulary.ending_log_prob(names) < ENDING_LOG_PROB
        if goes_on or reason in ("length", "shutdown"):
            return names
        return marked(names, stop_for(names, self.language))

    def _conclude(
        self, stretch: Stretch, reason: Reason, summary: Summary, texts: Sequence[str]
    ) -> None:
        """Give out a segment's final, or take back its partial if it has no words after all."""
        self._start = stretch.end
        if summary.words or reason in ("flush", "end", "shutdown"):
            self._emit(stretch, reason, summary, texts)
        elif reason != "error":
            if self.shows_words:
                self._shown, self._shown_from = ("", "", 0), None
                self.events.append(Partial(self._number, "", [], 0, self.reported(stretch.end)))
            if stretch.end - ONSET_SECONDS > stretch.start:
                self.events.append(Checkpoint(self._settled(stretch.end - ONSET_SECONDS)))

    def _emit(
        self, stretch: Stretch, reason: Reason, summary: Summary, texts: Sequence[str]
    ) -> None:
        heard, alternatives, graph, _ = summary
        names = [word.word for word in heard]
        said = _said(heard, names, texts)
        shares = self._scribe.final(said, self._style(stretch.vocabulary), reason)
        labels = label_times(heard)
        spans = self._spans(labels, stretch.start, stretch.end)
        words = [
            Word(word.word, start, end, word.confidence, word.alignment, share)
            for word, (start, end), share in zip(
                heard, self._all_reported(spans), shares, strict=True
            )
        ]
        if graph:
            nodes = warped(graph.nodes, labels, spans, stretch.start, stretch.end)
            nodes[0], nodes[-1] = stretch.start, stretch.end
            graph = replace(graph, nodes=self._all_reported(nodes))
        tags, parse = stretch.vocabulary.explain(names)
        written = joined(shares)
        final = Final(
            segment=self._number,
            start=self.reported(stretch.start),
            end=self.reported(stretch.end),
            text=" ".join(names),
            words=words,
            alternatives=alternatives,
            reason=reason,
            settled=self._settled(stretch.end),
            lattice=graph,
            tags=tags,
            parse=parse,
            written=written,
            language=self.language,
        )
        if self.foreign and not stretch.vocabulary.grammar:
            self.events += self.foreign.notices(words)
        self.events.append(self._with_speakers(final))
        self._stats.graph_arcs += len(graph.arcs) if graph else 0
        self._number, self._shown, self._shown_from = self._number + 1, ("", "", 0), None

    def _with_speakers(self, final: Final) -> Final:
        """Only a second pass can tell speakers apart."""
        return final

    def _show(
        self,
        words: Sequence[Timed],
        spelt: Sequence[str],
        texts: Sequence[str],
        stable: int,
        heard: float,
        vocabulary: Vocabulary,
    ) -> None:
        """Send a partial if it has changed. `texts` are what the model wrote for the words."""
        if (spelt, texts, stable) == self._shown_from:
            return
        self._shown_from = spelt, texts, stable
        shares = self._scribe.partial(_said(words, spelt, texts), self._style(vocabulary))
        text, written = " ".join(spelt), joined(shares)
        if (text, written, stable) != self._shown:
            self._shown = text, written, stable
            spans = self._all_reported(self._spans(label_times(words), self._start, heard))
            rows = zip(spelt, spans, shares, strict=True)
            timed = [Word(name, start, end, written=share) for name, (start, end), share in rows]
            self.events.append(
                Partial(self._number, text, timed, stable, self.reported(heard), written)
            )

    def _style(self, vocabulary: Vocabulary) -> Style:
        options, usage = self._options, vocabulary.usage
        if usage is None:
            return Style(self.language or UNDETERMINED, options.dictation, options.fillers)
        return Style(self.language, options.dictation, options.fillers, usage.is_spelt_out)

    def _spans(self, labels: Doubles, begin: float, end: float) -> Doubles:
        return extents(labels, begin, end) if self._has_spikes else labels

    def _all_reported(self, seconds: Doubles) -> list[Any]:
        times: list[Any] = (seconds + self._options.offset).round(3).tolist()
        return times

    def _settled(self, seconds: float) -> float:
        return round(self._source.resume_point(seconds) + self._options.offset, 9)


def _said(words: Sequence[Timed | Word], spelt: Sequence[str], texts: Sequence[str]) -> list[Said]:
    rows = zip(words, spelt, texts, strict=True)
    return [Said(name, text, word.start, word.end) for word, name, text in rows]
