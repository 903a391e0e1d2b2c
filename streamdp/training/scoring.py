"""Counts word errors."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from streamdp.errors import RequestError
from streamdp.language.text.comparing import scored_words
from streamdp.language.text.scripts import has_unspaced


class Errors(NamedTuple):
    words: int = 0
    """How many the reference has."""
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def total(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def percent(self) -> float:
        return 100 * self.total / max(self.words, 1)


def word_errors(reference: str, heard: str) -> Errors:
    """The fewest edits that turn one into the other, and of such edits the fewest deletions."""
    expected, got = scored_words(reference), scored_words(heard)
    # A deletion costs one more than other edits, so the remainder of the total counts them.
    cost = len(expected) + 1
    total = Levenshtein.distance(expected, got, weights=(cost, cost + 1, cost))
    errors, deletions = divmod(total, cost)
    insertions = deletions + len(got) - len(expected)
    return Errors(len(expected), errors - deletions - insertions, deletions, insertions)


def counts_characters(references: Iterable[str]) -> bool:
    """Whether most of what is counted in them are characters of scripts without spaces."""
    words = [word for text in references for word in scored_words(text)]
    return 2 * sum(map(has_unspaced, words)) > len(words)


def leaderboard_normaliser() -> Callable[[str], str]:
    """It makes "Mr. Lee's 12%" and "mister lee's twelve percent" the same, and drops "uh"."""
    try:
        from whisper_normalizer.english import EnglishTextNormalizer
    except ImportError:
        raise RequestError(
            "normalising needs a package: run `pip install whisper-normalizer`"
        ) from None
    normalise: Callable[[str], str] = EnglishTextNormalizer()
    return normalise


def summed(counts: Iterable[Errors]) -> Errors:
    return Errors(*map(sum, zip(*counts, strict=True)))
