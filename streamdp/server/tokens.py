"""The access tokens that an operator lists, and their names."""

import os
import re
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from streamdp.errors import RequestError
from streamdp.server.settings import MAX_COUNTED_NAMES, Settings, Token
from streamdp.system.textfile import read_text

_NAME = re.compile(r"[\w.@-]{1,64}:")


def given_tokens(entries: Sequence[str]) -> tuple[Token, ...]:
    """The tokens of `--token`. Its variable comes split at every space, even after a name."""
    tokens = []
    for entry in (rest := iter(entries)):
        words = [entry, next(rest, "")] if _NAME.fullmatch(entry) else entry.split(" ")
        tokens.append(_token(words, "--token"))
    return tuple(tokens)


def with_file_read(settings: Settings) -> Settings:
    """With the tokens that the file has now, in place of those that it had."""
    tokens = [token for token in settings.tokens if not token.is_from_file]
    if settings.token_file:
        tokens += _listed(settings.token_file)
    names = dict.fromkeys([*settings.token_names, *(token.name for token in tokens if token.name)])
    return replace(settings, tokens=tuple(tokens), token_names=tuple(names)[:MAX_COUNTED_NAMES])


def with_file_read_again(settings: Settings) -> Settings:
    path = settings.token_file
    if path and os.path.exists(path) and not os.path.isfile(path):
        raise RequestError(f"{path} is not an ordinary file, so it can be read only once")
    return with_file_read(settings)


def _listed(path: str) -> Iterator[Token]:
    lines = enumerate(map(str.strip, read_text(path).split("\n")), 1)
    entries = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if not entries:  # Nearly always a deployment's mistake, which must not leave the door open.
        raise RequestError(f"{path} has no tokens in it")
    for number, line in entries:
        yield replace(_token(line.split(), f"{path}, line {number}"), is_from_file=True)


def _token(words: list[str], place: str) -> Token:
    """The error quotes nothing, since any word may be a secret."""
    name = words.pop(0)[:-1] if _NAME.fullmatch(words[0]) else None
    if len(words) != 1 or not re.fullmatch(r"[!-~]+", words[0]):
        raise RequestError(
            f"{place}: a token must be one or more ASCII characters, with no spaces. To name it,"
            " write `NAME: TOKEN`, with a name of up to 64 letters, digits and . _ - @"
        )
    return Token(words[0], name)
