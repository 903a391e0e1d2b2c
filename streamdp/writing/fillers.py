"""Finds hesitations and stutters, which a written form may leave out."""

from collections.abc import Sequence

from streamdp.writing.english.words import FUNCTION_WORDS
from streamdp.writing.line import Said, words_in
from streamdp.writing.marks import capitalised, ends_sentence, has_stop, split, with_mark

_EVERYWHERE = words_in("uh uhh uhm umm hmm hm mmm äh ähm öhm euh ehm э ээ эм")
ENGLISH_HESITATIONS = _EVERYWHERE | words_in("um er erm")
"""These are words in German, Dutch or Portuguese."""
_MEANT_TWICE = words_in("had that is do her no so there now okay right please thanks too again")
_LONGEST_REPEAT = 3
_LIGHT_WORDS = FUNCTION_WORDS - words_in("okay right please thanks though instead now no again too")
"""No comma follows one of these but for a hesitation."""


def fluent(said: Sequence[Said], is_english: bool) -> tuple[list[int], list[Said]]:
    """The numbers of the words that stay, and those words with their marks and capitals mended."""
    numbers: list[int] = []
    kept: list[Said] = []
    at, needs_capital = 0, False
    while at < len(said):
        if size := _skipped(said, at, kept, is_english):
            mark = split(said[at + size - 1].text)[2]
            is_first = not kept or ends_sentence(kept[-1].text)
            needs_capital = needs_capital or (is_first and said[at].text[:1].isupper())
            if not is_first and kept[-1].text:
                kept[-1] = _closed(
                    kept[-1], mark, is_repeat=said[at + size - 1].word == kept[-1].word
                )
        else:
            word = said[at]
            numbers.append(at)
            kept.append(word._replace(text=capitalised(word.text)) if needs_capital else word)
            needs_capital = False
        at += size or 1
    return numbers, kept


def _skipped(said: Sequence[Said], at: int, kept: Sequence[Said], is_english: bool) -> int:
    """How many words to leave out here. Of words said twice, the first stay."""
    word, text = said[at].word, said[at].text
    after = said[at + 1] if at + 1 < len(said) else None
    if not text or (after and not after.text):
        return 0  # It is written as one with its neighbour, as in "uh-huh".
    if word in (ENGLISH_HESITATIONS if is_english else _EVERYWHERE):
        return int(
            not (len(word) > 1 and split(text)[1].isupper()) and (not after or after.word != "huh")
        )
    if after and after.word != word and after.word.startswith(word):
        is_broken_off = text.endswith(("-", "—")) or (is_english and text in "bcdfghjklmnpqrstvwy")
        if is_broken_off and not (kept and len(kept[-1].word) == 1 and kept[-1].word not in "ai"):
            return 1
    for size in range(1, min(_LONGEST_REPEAT, len(kept)) + 1 if is_english else 0):
        first, again = kept[-size:], said[at : at + size]
        if [each.word for each in first] == [each.word for each in again]:
            is_meant = word not in FUNCTION_WORDS or (size == 1 and word in _MEANT_TWICE)
            is_letter = word in ("a", "i") and _is_spelling(said, at, kept)
            is_whole = all(each.text and not ends_sentence(each.text) for each in first)
            is_clause = (
                size == 1 and word in ("it", "you", "in", "on") and first[0].text[-1:] == ","
            )
            if is_whole and not (is_meant or is_letter or is_clause):
                return size
    return 0


def _is_spelling(said: Sequence[Said], at: int, kept: Sequence[Said]) -> bool:
    neighbours = [*kept[-2:-1], *said[at + 1 : at + 2]]
    return any(len(each.word) == 1 and each.word not in "ai" for each in neighbours)


def _closed(word: Said, mark: str, is_repeat: bool) -> Said:
    """The word before a hesitation takes its stop, and loses a comma that only set it off."""
    if has_stop(mark) or is_repeat:
        return word._replace(text=with_mark(word.text, mark if has_stop(mark) else ""))
    is_set_off = split(word.text)[2] == "," and word.word in _LIGHT_WORDS - {"so", "then", "here"}
    return word._replace(text=with_mark(word.text, "")) if is_set_off else word
