"""Matches the columns of a client's scores with a model's labels, by name."""

import unicodedata

import numpy as np

from streamdp.errors import InputError, RequestError
from streamdp.events import Notice
from streamdp.kernels.compiling import Floats
from streamdp.language.lexicon.phoneset import SILENCES, SPELLINGS, find_phone
from streamdp.language.tokens import Tokens, is_special
from streamdp.options import ScoresInput

_ENGLISH_PHONES = frozenset(name for phone, ipa in SPELLINGS.items() for name in (phone, *ipa))
_FEW_TOKENS = 20
"""In a list this short, phones like K and T cannot be told from letters."""


class Columns:
    """Several columns may fold into one label, and a label that has none scores -inf."""

    def __init__(self, spec: ScoresInput, model: Tokens) -> None:
        client = _client_tokens(spec, model)
        self.names, self.blank, self.boundary = client.names, client.blank, client.boundary
        self.notices: list[Notice] = []
        self._labels = len(model.names)
        self._is_same = (client.names, client.blank) == (model.names, model.blank)
        if self._is_same:
            return
        labels = _labels_of_columns(client, model)
        unknown = [name for name, label in zip(self.names, labels, strict=True) if label is None]
        pairs = [(label, column) for column, label in enumerate(labels) if label is not None]
        self._report(unknown, sum(label not in (model.blank, model.boundary) for label, _ in pairs))
        if model.kind == "phones":
            pairs += _other_spellings(client, model, set(labels))
        targets, self._sources = np.array(sorted(pairs)).T
        self._targets, self._starts = np.unique(targets, return_index=True)

    def to_model(self, log_probs: Floats) -> Floats:
        if self._is_same:
            return log_probs
        scores = np.full((len(log_probs), self._labels), -np.inf, np.float32)
        folded = np.logaddexp.reduceat(log_probs[:, self._sources], self._starts, axis=1)
        scores[:, self._targets] = folded
        return scores

    def _report(self, unknown: list[str], known: int) -> None:
        examples = ", ".join(repr(name[:20]) for name in unknown[:8])
        message = f"the model lacks {len(unknown)} of the `tokens`: {examples}"
        if len(unknown) > known:
            raise RequestError(message + "; make one for them with `streamdp model build --tokens`")
        if unknown:
            self.notices.append(Notice("unknown_tokens", message + "; their scores are ignored"))


def _client_tokens(spec: ScoresInput, model: Tokens) -> Tokens:
    names, blank = spec.tokens, spec.blank
    if blank in (None, model.blank) and names in (None, model.names):
        return model
    if names is None:  # The model's tokens, with the blank in another place.
        assert blank is not None
        if blank >= len(model.names):
            raise RequestError(f"`blank` is {blank}, but the model has {len(model.names)} tokens")
        names = list(model.names)
        names.insert(blank, names.pop(model.blank))
    try:
        client = Tokens.of(names, blank)
    except InputError as error:
        raise RequestError(f"`input.tokens`: {error}") from None
    if spec.tokens and client.kind != model.kind and len(names) > _FEW_TOKENS:
        raise RequestError(
            f"the `tokens` are {client.kind}, but the model reads {model.kind}; "
            "make one for them with `streamdp model build --tokens`"
        )
    return client


def _labels_of_columns(client: Tokens, model: Tokens) -> list[int | None]:
    exact = {name: label for label, name in enumerate(model.names) if label != model.blank}
    folded = {_folded(name): label for name, label in exact.items()}
    names = _phone_names(client) if model.kind == "phones" else client.names

    def label_of(column: int, name: str) -> int | None:
        if column == client.blank:
            return model.blank
        if column == client.boundary:
            return model.blank if model.boundary is None else model.boundary
        label = exact.get(name)
        if label is None and model.kind == "phones":
            label = find_phone(name, model.names)
        if label is None:
            label = folded.get(_folded(name))
        is_silence = model.kind == "phones" and name.lower() in SILENCES
        return model.blank if label is None and (is_special(name) or is_silence) else label

    return [label_of(column, name) for column, name in enumerate(names)]


def _other_spellings(client: Tokens, model: Tokens, done: set[int | None]) -> list[tuple[int, int]]:
    """A model may tell apart what the client does not: AH0 from AH1, or g from ɡ."""
    names = _phone_names(client)
    return [
        (label, column)
        for label, name in enumerate(model.names)
        if label not in done and name.rstrip("012") in _ENGLISH_PHONES
        if (column := find_phone(name, names)) is not None
    ]


def _phone_names(client: Tokens) -> list[str]:
    """In lower case, ARPAbet's "r" and "y" would pass for other sounds of the IPA."""
    is_arpabet = any(name.rstrip("012") in ("aa", "ah", "iy", "sh") for name in client.names)
    return [name.upper() for name in client.names] if is_arpabet else client.names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower().replace("’", "'")
