"""Adds takes to a template model."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import msgspec

from streamdp.acoustic.templates import Features, Projection
from streamdp.errors import InputError, LimitError, ModelError, RequestError
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.grammar.rules import UNKNOWN
from streamdp.language.lexicon.pronouncer import Lexicon, folded
from streamdp.language.network import Network
from streamdp.language.tokens import Tokens
from streamdp.language.tree import Pronunciation
from streamdp.models import conformer, templates
from streamdp.models.build import save_model
from streamdp.models.costs import DEFAULT_COSTS, cost_arrays
from streamdp.models.default import default_model
from streamdp.models.folder import ModelFolder, check_replaceable, current_path
from streamdp.models.kinds import Acoustics
from streamdp.models.model import Model
from streamdp.models.progress import Progress, silent, tracked
from streamdp.models.store import locked
from streamdp.models.templates import Group, Take
from streamdp.models.weights import checked
from streamdp.search.templates.two_level import Speedups
from streamdp.training.corpus import Utterance
from streamdp.training.templates.cutting import Cutter
from streamdp.training.templates.takes import checked_label, phone_takes, read_recording, whole_take
from streamdp.training.templates.warping import clusters
from streamdp.vocabulary.grammars import word_log_prob

MAX_TAKES, MAX_LABELS = 2000, 500
"""The limits of a model of labels, which bound the time and memory that a segment takes."""
TAKES_PER_PHONE = 100
"""Sentences give far more of the common phones than is useful, so later ones are passed over."""
UNKNOWN_ALONE_LOG_PROB = -5.0
COMPANY_LOG_PROB = -24.0
"""Added for an `[unk]` beside a label. Labels that run together match their takes less well."""


class Enrolled(NamedTuple):
    groups: list[Group]
    added: int
    repeated: int
    """Takes that the model had already."""


class Enrolment:
    """The model in `out`, which need not exist yet. Only `save` changes it.

    With `phones`, a new model's templates are phones, and its language is the default model's.
    """

    def __init__(self, out: Path, phones: bool = False, progress: Progress = silent) -> None:
        self._out, self._progress = out.resolve(), progress
        self._locked = partial(locked, self._out, f"the model {self._out.name}", silent)
        check_replaceable(out)
        with self._locked():
            old = self._existing()
        self.phones = phones if old is None else old.tokens.kind == "phones"
        if phones and not self.phones:
            raise RequestError(f"{out} has templates of whole labels: leave out --phones")
        if old is None:
            projection = Projection.packaged("phones" if phones else "words")
            self.features = Features(conformer.convert(None, None).arrays, projection)
        else:
            self.features = templates.read_features(old.folder)

    def check_removable(self, labels: Sequence[str]) -> None:
        """Ahead of `save`, whose refusal would lose the takes that were just spoken."""
        if labels:
            with self._locked():
                old = self._existing()
                _without(templates.read_groups(old.folder) if old else [], labels)

    def read(self, corpus: Sequence[Utterance], warn: Callable[[str], None]) -> list[Take]:
        """A recording that cannot be used is reported to `warn`."""
        takes: list[Take] = []
        for utterance in tracked(corpus, "Listening", self._progress):
            try:
                takes += self._takes_of(utterance)
            except (InputError, LimitError) as error:
                warn(f"{utterance.name} is skipped: {error}")
        return takes

    def save(
        self,
        takes: Sequence[Take],
        removed: Sequence[str] = (),
        speedups: Mapping[str, bool] | None = None,
        progress: Progress = silent,
    ) -> Enrolled:
        """Remove labels, add takes and switch speed-ups, in the model as it is by now."""
        with self._locked():
            old = self._existing()
            if old and (old.tokens.kind == "phones") != self.phones:
                raise ModelError(f"{self._out} has become another kind of model meanwhile")
            groups = _without(templates.read_groups(old.folder) if old else [], removed)
            progress("Clustering", None)
            result = _merged(groups, takes, self.phones)
            if not result.groups:
                raise InputError("there is no take to make a model of")
            switches = templates.read_speedups(old.folder) if old else Speedups()
            progress("Writing the model", None)
            self._write(result.groups, switches._replace(**speedups or {}), old)
        return result

    @cached_property
    def _english(self) -> Model:
        return default_model(self._progress)

    @cached_property
    def _cutter(self) -> Cutter:
        return Cutter(self._english)

    def _takes_of(self, utterance: Utterance) -> list[Take]:
        if self.phones and utterance.text not in self._english.tokens.names[2:]:
            samples = read_recording(utterance)
            return list(phone_takes(self.features, self._cutter, utterance.text, samples))
        label = checked_label(utterance.text)
        return [whole_take(self.features, label, read_recording(utterance))]

    def _existing(self) -> Model | None:
        if not any(current_path(self._out).glob("*")):
            return None
        if not ModelFolder(self._out).arrays("takes"):
            raise ModelError(f"the model {self._out} was not enrolled: choose another folder")
        return Model(self._out)

    def _write(self, groups: Sequence[Group], speedups: Speedups, old: Model | None) -> None:
        arrays = templates.template_arrays(self.features, groups)
        if self.phones:
            base = old or self._english
            tokens, settings, counts = base.tokens, base.settings, base.folder.manifest["ngrams"]
            if old is None:
                settings = msgspec.structs.replace(settings, **templates.PHONE_SETTINGS)
            small = base.small_vocabulary
            language = base.lm, base.network, base.pronouncer.lexicon, counts
            arrays["edits"] = base.folder.arrays("edits") or cost_arrays(DEFAULT_COSTS, tokens)
        else:
            labels = sorted({group.takes[0].label for group in groups})
            tokens, small = Tokens([conformer.BLANK, *labels], 0, None, "words"), {}
            settings = old.settings if old else checked(templates.SETTINGS)
            language = _any_order(labels)
        traits = replace(templates.TRAITS, small_vocabulary=small)
        stored = self.features.weights, templates.config_of(speedups)
        acoustics = Acoustics(traits, tokens, Features.frame_seconds, *stored)
        name = old.name if old else self._out.name
        save_model(self._out, name, acoustics, settings, *language, arrays)


def _any_order(labels: Sequence[str]) -> tuple[LanguageModel, Network, Lexicon, list[int]]:
    """Token 0 is the blank, and the one after the last label is garbage."""
    words = [*labels, UNKNOWN]
    ways = [[Pronunciation((number,))] for number in range(1, len(words) + 1)]
    log_prob, unknown = word_log_prob(labels[0], len(labels)), len(labels)
    start, unknown_alone, going_on = range(3)
    after = dict.fromkeys(range(unknown), (log_prob, going_on))
    after[unknown] = UNKNOWN_ALONE_LOG_PROB + COMPANY_LOG_PROB, going_on
    arcs = {
        start: after | {unknown: (UNKNOWN_ALONE_LOG_PROB, unknown_alone)},
        unknown_alone: {word: (p + COMPANY_LOG_PROB, to) for word, (p, to) in after.items()},
        going_on: after,
    }
    lm = LanguageModel(words, pack(list(arcs.values()), [0.0] * len(arcs)), start)
    lexicon = Lexicon.build(dict(zip(map(folded, labels), ways, strict=False)))
    return lm, Network.build(lm, ways), lexicon, [len(words)]


def _without(groups: list[Group], removed: Sequence[str]) -> list[Group]:
    for label in removed:
        kept = [g for g in groups if folded(g.takes[0].label) != folded(" ".join(label.split()))]
        if len(kept) == len(groups):
            raise RequestError(f"the model has no label {label!r} to remove")
        groups = kept
    return groups


def _merged(groups: Sequence[Group], new: Sequence[Take], phones: bool) -> Enrolled:
    """Only labels that gain a take are clustered again. A label keeps its first spelling."""
    by_label: dict[str, list[Take]] = defaultdict(list)
    for group in groups:
        by_label[folded(group.takes[0].label)] += group.takes
    known = {(label, take.digest) for label, takes in by_label.items() for take in takes}
    added, repeated = Counter[str](), 0
    for take in new:
        takes = by_label[label := folded(take.label)]
        if (label, take.digest) in known:
            repeated += 1
        elif len(takes) < (TAKES_PER_PHONE if phones else math.inf):
            known.add((label, take.digest))
            takes.append(take._replace(label=takes[0].label) if takes else take)
            added[label] += 1
    if not phones and len(known) > MAX_TAKES:
        raise LimitError(f"that would make {len(known):,} takes; the limit is {MAX_TAKES:,}")
    if len(by_label) > MAX_LABELS:
        raise LimitError(f"that would make {len(by_label):,} labels; the limit is {MAX_LABELS}")
    merged = [group for group in groups if folded(group.takes[0].label) not in added]
    for label in added:
        takes = by_label[label]
        found = clusters([take.rows for take in takes])
        merged += [Group(centre, [takes[n] for n in numbers]) for centre, numbers in found]
    return Enrolled(merged, added.total(), repeated)
