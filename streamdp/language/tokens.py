"""The labels of a CTC model: reading their list, and telling what each one is for."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

from streamdp.errors import InputError, LimitError
from streamdp.language.lexicon.spelling import WORD_START, Labels, Spelling
from streamdp.language.lexicon.token_text import BYTE_TOKEN, TokenText
from streamdp.language.text.languages import is_plainly_foreign
from streamdp.language.text.scripts import has_unspaced
from streamdp.language.tree import Pronunciation
from streamdp.options import MAX_TOKENS
from streamdp.system.textfile import read_text

Kind = Literal["phones", "letters", "pieces", "words", "text"]
"""With `words`, each token is a whole enrolled label. With `text` they are a transducer's, and
words are spelt in the symbols of `TokenText`, whatever tokens write them."""

# Both in order of preference.
_BLANKS = ("<blk>", "<blank>", "<ctc_blank>", "[blank]", "<pad>", "[pad]", "<eps>", "<epsilon>")
_BOUNDARIES = ("<wb>", "<space>", " ", "|", WORD_START, "", "_")
_DOUBTFUL_BLANKS = ("_", "^", "")
"""These have other uses too, so they count only at an end of the list."""
_SPECIAL = re.compile(r"<.+>|\[.+\]|#\d+|\s*")
_ONLY_IN_IPA = frozenset("ɪʊɹʃʒɑɝɚʌɡˈːɾʁɐ")
_NUMBERED = re.compile(r"(.*)[ \t](\d{1,9})[ \t]*", re.ASCII)
_WIDE_ASCII = re.compile("[\uff10-\uff19\uff21-\uff3a\uff41-\uff5a]")
_LEAST_UNSPACED_SHARE = 0.2
UNMARKED_LOG_PROB = -2.0
"""How likely a Latin word is to start without ▁, as it may straight after a Chinese one."""


@dataclass(frozen=True)
class Tokens:
    names: list[str]
    blank: int
    boundary: int | None
    """The label between words. Pieces have none: a word's first piece starts with ▁."""
    kind: Kind
    language: str | None = None
    """The model's. It says which letters are capitals of which."""

    @classmethod
    def of(cls, names: Sequence[str], blank: int | None = None) -> Self:
        """A `blank` just past the end adds one, for the toolkits that leave it off their list."""
        names = [*names, "<blk>"] if blank == len(names) else list(names)
        if len(names) > MAX_TOKENS:
            raise LimitError(f"there are {len(names):,} tokens; the limit is {MAX_TOKENS:,}")
        if blank is None:
            blank = _find_blank(names)
        elif not 0 <= blank < len(names):
            raise InputError(f"`blank` is {blank}, but there are only {len(names)} tokens")
        others = {name.lower(): label for label, name in enumerate(names) if label != blank}
        kind = _kind([name for name in others if not is_special(name)])
        boundary = next((others[name] for name in _BOUNDARIES if name in others), None)
        return cls(names, blank, None if kind == "pieces" else boundary, kind)

    def as_text(self) -> Self:
        return replace(self, boundary=self.text.space_label, kind="text")

    @property
    def spell_any_word(self) -> bool:
        """Whether they are a transducer's, whose vocabulary is open."""
        return self.kind == "text"

    @property
    def are_whole_labels(self) -> bool:
        """Whether each token is a label that was enrolled."""
        return self.kind == "words"

    @cached_property
    def text(self) -> TokenText:
        return TokenText(self.names, self.blank, self.language)

    def spell(self, word: str) -> list[Labels]:
        """The ways to write a word in letters or pieces, whatever its case. There may be none."""
        if self.spell_any_word:
            return self.text.spell(word)
        return [] if self.kind == "phones" else self._spelling.spell(word)

    def pronunciations(self, word: str) -> list[Pronunciation]:
        """Its spellings, with the less likely ones that only some networks use."""
        ways = dict.fromkeys(self.spell(word), 0.0)
        if self.kind == "pieces" and self.runs_words_together and not has_unspaced(word[:1]):
            for labels in self._spelling.spell(word, marked=False)[:1]:
                ways.setdefault(labels, UNMARKED_LOG_PROB)
        return [Pronunciation(*way) for way in ways.items()]

    def can_write(self, word: str) -> bool:
        """Just as it is, but for its letter case."""
        return bool(self._spelling.exactly(word))

    @cached_property
    def texts(self) -> list[str]:
        """The letters and pieces as text, without ▁. Single bytes are left out."""
        return self._spelling.texts()

    @property
    def are_foreign(self) -> bool:
        """Whether they are plainly those of another language than English."""
        return self.kind != "phones" and is_plainly_foreign(" ".join(self.texts))

    @cached_property
    def runs_words_together(self) -> bool:
        """Whether a good part of them are of scripts without spaces."""
        return _are_unspaced(self.texts)

    @cached_property
    def _spelling(self) -> Spelling:
        labels: dict[str, int] = {}
        byte_labels = {}
        for label, name in enumerate(self.names):
            if byte := BYTE_TOKEN.fullmatch(name):
                byte_labels[int(byte[1], 16)] = label
            elif label not in (self.blank, self.boundary) and not is_special(name):
                labels.setdefault(name, label)
        for name in list(filter(_WIDE_ASCII.search, labels)):  # Japanese has ２ for 2.
            labels.setdefault(unicodedata.normalize("NFKC", name), labels[name])
        return Spelling(labels, byte_labels, WORD_START if self.kind == "pieces" else "")


def is_special(name: str) -> bool:
    """Whether a token is a mark like `<unk>`, and no part of a word."""
    return bool(_SPECIAL.fullmatch(name))


def _find_blank(names: list[str]) -> int:
    lowered = [name.lower() for name in names]
    for spelling in _BLANKS:
        if spelling in lowered:
            return lowered.index(spelling)
    ends = [at for at in (0, len(names) - 1) if names and names[at] in _DOUBTFUL_BLANKS]
    if len(ends) == 2 and not {" ", "|"} & set(names):
        # One of the two must be the space, which an editor may have trimmed to nothing.
        ends = [at for at in ends if names[at]]
    if len(ends) == 1:
        return ends[0]
    if not ends and names[:2] == ["-", "|"]:  # As in torchaudio.
        return 0
    raise InputError(
        "cannot tell which token is the blank: name it <blk>, or give its index as `blank` "
        f"({len(names)} if it follows the last token)"
    )


def _kind(names: list[str]) -> Kind:
    if not names:
        raise InputError("the tokens include no letters, word pieces or phones")
    if any(name.startswith(WORD_START) and name != WORD_START for name in names):
        return "pieces"
    if sum(name.startswith("##") or name.endswith("@@") for name in names) > len(names) / 10:
        raise InputError(f"word pieces must mark a word's start with {WORD_START}, not ## or @@")
    if _are_unspaced(names):
        return "letters"
    is_ipa = len(_ONLY_IN_IPA.intersection("".join(names))) > 1
    long = sum(len(name) > 1 for name in names)
    return "phones" if is_ipa or long > len(names) / 4 else "letters"


def _are_unspaced(texts: Sequence[str]) -> bool:
    return sum(map(has_unspaced, texts)) > _LEAST_UNSPACED_SHARE * len(texts)


def read_tokens(path: str | Path) -> list[str]:
    """From a JSON list, a JSON map of token to id, `token id` lines, or one token a line."""
    text = read_text(path)
    if re.match(r'\s*(\[\s*(".*"|\])|\{\s*(".*"\s*:|\}))', text):
        names = _from_json(text, path)
    else:
        names = _from_lines(text.split("\n"), path)
    if len(names) < 2:
        raise InputError(f"{path} has {len(names)} token(s); list them one a line, or in JSON")
    for name, count in Counter(names).items():
        if count > 1 and not (name and is_special(name)):
            raise InputError(f"{path} lists the token {name[:40]!r} {count} times")
    return names


def _from_json(text: str, path: str | Path) -> list[str]:
    try:
        value = json.loads(text)
        json.dumps(value, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or is not valid text") from None
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return value
    if isinstance(value, dict) and all(type(label) is int for label in value.values()):
        return _in_order(list(value.items()), path)
    raise InputError(f"{path} must be a JSON list of tokens, or a map from each token to its id")


def _from_lines(lines: list[str], path: str | Path) -> list[str]:
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t")]
    matches = [_NUMBERED.fullmatch(line) for _, line in filled]
    if sum(map(bool, matches)) > len(matches) / 2:
        if None in matches:
            number = filled[matches.index(None)][0]
            raise InputError(f"{path}, line {number}: expected a token and its id")
        pairs = [
            (match[1].strip(" \t") or match[1][:1], int(match[2])) for match in matches if match
        ]
        return _in_order(pairs, path)
    for number, line in filled:
        if re.search(r"[ \t]", line.strip(" \t")):
            raise InputError(f"{path}, line {number}: expected one token, or a token and its id")
    return _one_a_line(lines[:-1] if not lines[-1] else lines)


def _one_a_line(lines: list[str]) -> list[str]:
    """An empty line is a token only if the list needs one: as its blank, or as a trimmed space."""
    names = [line if line == " " else line.strip(" \t") for line in lines]
    if names.count(" ") > 1:
        names = [name.strip(" ") for name in names]
    filled = [name for name in names if name]
    lowered = {name.lower() for name in filled}
    has_blank = not lowered.isdisjoint((*_BLANKS, "_", "^")) or filled[:2] == ["-", "|"]
    has_boundary = not lowered.isdisjoint(_BOUNDARIES[:-1]) or WORD_START in "".join(filled)
    needs_space = not has_boundary and all(len(name) == 1 or is_special(name) for name in filled)
    return names if names.count("") <= (not has_blank) + needs_space else filled


def _in_order(pairs: list[tuple[str, int]], path: str | Path) -> list[str]:
    # k2 and Kaldi end the list with #0, #1 and so on, which have no column of scores.
    pairs = sorted(pairs, key=lambda pair: pair[1])
    while pairs and re.fullmatch(r"#\d+", pairs[-1][0]):
        pairs.pop()
    for expected, (name, label) in enumerate(pairs):
        if label != expected:
            raise InputError(
                f"{path}: ids must count up from 0, but {name[:40]!r} has {label}, not {expected}"
            )
    return [name for name, _ in pairs]
