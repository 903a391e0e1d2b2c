"""Puts right the network's words at the edges of pauses."""

from bisect import bisect
from collections.abc import Sequence

from streamdp.lattice.assemble import join
from streamdp.lattice.confidence import spoken_arcs
from streamdp.lattice.paths import best_path
from streamdp.revision.interface import Part, Speech
from streamdp.revision.moonshine.graph import confidences
from streamdp.revision.moonshine.reconcile import Revised
from streamdp.writing.marks import capitalised, ends_sentence, split, with_mark

LEAST_CONFIDENCE = 0.3
"""Beside a pause, a word with less is more often a breath or a click than right."""
_TOUCHING_SECONDS = 0.25


def with_their_sentences(words: list[Revised], speech: Sequence[Speech]) -> list[Revised]:
    """A sentence's first word may have been fitted to a sound before the pause that it follows.

    That is taken to be so if the first pass did not hear it there, and it touches the word before.
    """
    words, ends = list(words), [each.frames.times[-1, 1] for each in speech]
    for at in range(1, len(words) - 1):
        last, word, following = words[at - 1 : at + 2]
        part = bisect(ends[:-1], word.start)
        is_first = ends_sentence(last.written) and word.written.isalpha() and following.written
        is_parted = bisect(ends[:-1], following.start) > part
        is_misplaced = word.start - last.end < _TOUCHING_SECONDS
        if is_first and is_parted and is_misplaced and word.word not in speech[part].words[-2:]:
            start = max(following.start - _TOUCHING_SECONDS, ends[part])
            words[at] = word._replace(start=start, end=following.start)
    return words


def without_inventions(words: list[Revised], parts: Sequence[Part]) -> list[Revised]:
    """Without a very doubtful word beside a pause, where the first pass heard no word at all."""
    pauses = [part.end for part in parts if part.reason == "pause"]
    if not pauses or len(words) < 2:
        return words
    first_pass = join([part.lattice for part in parts])
    sure, heard = confidences(words, first_pass), spoken_arcs(first_pass, best_path(first_pass))
    words, places = list(words), [bisect(pauses, word.start) for word in words]
    for at in reversed(range(len(words))):
        is_first = places[at - 1] < places[at] if at else parts[0].whole
        is_last = places[at] < (places[at + 1] if at + 1 < len(places) else len(pauses))
        is_single = all(word.written for word in words[max(at - 1, 0) : at + 2])
        is_heard = ((heard["start"] < words[at].end) & (heard["end"] > words[at].start)).any()
        if sure[at] >= LEAST_CONFIDENCE or is_heard or is_first == is_last or not is_single:
            continue
        if is_last and at:
            before, mark = words[at - 1], split(words.pop(at).written)[2]
            if not ends_sentence(before.written):
                words[at - 1] = before._replace(written=with_mark(before.written, mark))
        elif at + 1 < len(words) and words.pop(at).written[0].isupper():
            words[at] = words[at]._replace(written=capitalised(words[at].written))
    return words
