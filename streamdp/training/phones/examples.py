"""What `learn` learns from: the phones that were expected, and those that were heard."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames
from streamdp.acoustic.phones.lattice import phone_lattice
from streamdp.acoustic.phones.reader import PhoneReader, phone_finder
from streamdp.errors import InputError, LimitError, RequestError
from streamdp.kernels.compiling import Floats
from streamdp.language.lexicon.phoneset import split_phones
from streamdp.language.lexicon.pronouncer import guesses
from streamdp.language.text.comparing import scored_words
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.models.model import Model
from streamdp.models.progress import Progress, silent, tracked
from streamdp.options import PhoneSegment, PhonesInput, StreamOptions, parse
from streamdp.recognition.inputs import Source, open_source
from streamdp.recognition.recording import Recording, open_recording
from streamdp.search.interface import StreamStats
from streamdp.system.textfile import read_text
from streamdp.training.corpus import Utterance, read_corpus

MAX_PHONES = 2000
"""On either side of one example, about two minutes of speech: its whole trellis is held."""
_BETWEEN_PAIR = re.compile(r"->|=>|→|;|,")


class Example(NamedTuple):
    words: list[str]
    """Empty where only phones were given."""
    ways: list[list[Pronunciation]]
    """Each word's pronunciations."""
    scores: Floats
    """A row for each segment that was heard."""


def read_examples(
    path: Path, model: Model, warn: Callable[[str], None], progress: Progress = silent
) -> list[Example]:
    """From a folder of transcribed audio, scores or phones, or from a file of pairs."""
    check_phones(model)
    if not path.is_dir():
        return read_pairs(path, model.tokens)
    corpus, examples = read_corpus(path), []
    ways = pronouncing(model, corpus)
    for utterance in tracked(corpus, "Listening", progress):
        try:
            with open_recording(utterance.path, {}) as recording:
                examples.append(example_of(model, utterance.text, ways, recording))
        except (InputError, LimitError) as error:
            warn(f"{utterance.name} is left out: {error}")
    if not examples:
        raise InputError(f"{path} has no recording that can be learned from")
    return examples


def pronouncing(model: Model, corpus: Sequence[Utterance]) -> dict[str, list[Pronunciation]]:
    """Each word of the transcripts, by the dictionary or else by G2P."""
    words = sorted({word for utterance in corpus for word in scored_words(utterance.text)})
    known = {word: model.pronouncer.known(word) for word in words}
    return known | guesses([word for word in words if not known[word]], model.tokens)


def example_of(
    model: Model, text: str, ways: Mapping[str, list[Pronunciation]], recording: Recording
) -> Example:
    words = scored_words(text)
    if mute := [word for word in words if not ways[word]]:
        raise InputError(f"{mute[0][:40]!r} cannot be pronounced")
    scores = _scores(_heard(model, recording), model.tokens)
    return _checked(Example(words, [ways[word] for word in words], scores))


def read_pairs(path: Path, tokens: Tokens) -> list[Example]:
    """Each line has the expected phones, a tab or `->`, and the phones that were heard."""
    find, examples = phone_finder(tokens), []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip(" \t,;") or line.lstrip().startswith(("# ", "//")):
            continue
        sides = _BETWEEN_PAIR.split(line)
        sides = sides if len(sides) == 2 else re.split(r"\t+", line.lstrip(" "))
        try:
            if len(sides) < 2 or "".join(sides[2:]).strip():
                raise InputError("write the expected phones, a tab or `->`, and those heard")
            expected, heard = (split_phones(side.strip(' \t"')) for side in sides[:2])
            ways = [[Pronunciation(word)] for word in _words(map(find, expected), tokens)]
            examples.append(_checked(Example([], ways, _scores(heard, tokens))))
        except (InputError, LimitError) as error:
            raise type(error)(f"{path}, line {number}: {error}") from None
    if not examples:
        raise InputError(f"{path} has no pairs of phone strings")
    return examples


def recognise_phones(model: Model, recording: Recording, candidates: int) -> Iterator[PhoneSegment]:
    """The phone lattice of a recording of audio or scores."""
    check_phones(model)
    options = parse(recording.fields, StreamOptions)
    kind = options.kind
    if kind == "phones" or kind not in model.searches:
        raise InputError(f"the model {model.name!r} cannot turn {kind} into phones")
    with closing(open_source(model, options, StreamStats())) as source:
        yield from phone_lattice(_committed(source, recording.chunks), model.tokens, candidates)


def check_phones(model: Model) -> None:
    if "phones" not in model.searches:
        raise RequestError(f"the model {model.name!r} does not work with phones")


def _committed(source: Source, chunks: Iterable[Any]) -> Iterator[Frames]:
    for chunk in chunks:
        yield from (block.frames[: block.committed] for block in source.feed(chunk))
    yield from (block.frames[: block.committed] for block in source.finish())


def _heard(model: Model, recording: Recording) -> Iterable[PhoneSegment]:
    if isinstance(parse(recording.fields, StreamOptions).input, PhonesInput):
        return chain.from_iterable(recording.chunks)
    return recognise_phones(model, recording, 1)


def _scores(segments: Iterable[PhoneSegment | str], tokens: Tokens) -> Floats:
    """Pure silence is left out: it fits anywhere, so no alignment with it would be unique."""
    blocks = [block.frames.scores for block in PhoneReader(tokens).feed(segments)]
    scores = np.concatenate([np.zeros((0, len(tokens.names)), np.float32), *blocks])
    return scores[np.isfinite(np.delete(scores, tokens.blank, axis=1)).any(axis=1)]


def _words(labels: Iterable[int], tokens: Tokens) -> list[tuple[int, ...]]:
    words: list[tuple[int, ...]] = [()]
    for label in labels:
        if label == tokens.boundary:
            words.append(())
        elif label != tokens.blank:
            words[-1] += (label,)
    return [word for word in words if word]


def _checked(example: Example) -> Example:
    expected = sum(len(ways[0].labels) for ways in example.ways)
    if max(expected, len(example.scores)) > MAX_PHONES:
        raise LimitError(
            f"it is longer than the limit, {MAX_PHONES:,} phones; cut it into sentences"
        )
    return example
