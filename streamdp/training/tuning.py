"""Chooses a model's weights, and then its beams, by decoding transcribed recordings many times.

There is no formula for a beam. As in lecture 4 of CMU's "Design and Implementation of Speech
Recognition Systems", we try a wide range and take a point on the curve of errors against time.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from streamdp.acoustic.frames import Block
from streamdp.errors import InputError, RequestError
from streamdp.events import Final
from streamdp.language.network import is_absent
from streamdp.models.model import Model
from streamdp.models.progress import Progress, silent, tracked
from streamdp.options import StreamOptions, parse
from streamdp.recognition.inputs import Source, open_source
from streamdp.recognition.recording import open_recording
from streamdp.recognition.segmenter import first_pass_events
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.training.corpus import Utterance
from streamdp.training.scoring import Errors, summed, word_errors
from streamdp.vocabulary.choice import Vocabulary, vocabulary_for

MAX_BYTES = 2 << 30
"""The limit on the recordings' acoustic scores, which are computed once and kept."""
MAX_STEPS = 8
"""The most steps that one weight takes in one round."""
ROUNDS = 2
BEAM_FACTORS = (0.5, 0.65, 0.8, 1.0, 1.25, 1.5)
ACTIVE_FACTORS = (0.25, 1, 4)


class Scored(NamedTuple):
    text: str
    options: StreamOptions
    source: Source
    blocks: list[Block]


class Trial(NamedTuple):
    settings: Settings
    errors: Errors
    real_time_factor: float
    """It counts the search and the word graph, but not the acoustic model."""
    states_per_frame: float


class Sweep(NamedTuple):
    before: Trial
    weights: list[Trial]
    beams: list[Trial]
    chosen: Trial

    @property
    def changes(self) -> dict[str, Any]:
        return differences(self.chosen.settings, self.before.settings)


def differences(settings: Settings, usual: Settings) -> dict[str, Any]:
    fields = msgspec.structs.asdict(settings)
    return {name: value for name, value in fields.items() if value != getattr(usual, name)}


def score_corpus(
    model: Model,
    corpus: Sequence[Utterance],
    fields: Mapping[str, Any],
    warn: Callable[[str], None],
    progress: Progress = silent,
) -> list[Scored]:
    scored, size = [], 0
    for utterance in tracked(corpus, "Listening", progress):
        try:
            scored.append(_score(model, utterance, fields))
        except InputError as error:
            warn(f"{utterance.name} is left out: {error}")
            continue
        size += sum(block.frames.scores.nbytes for block in scored[-1].blocks)
        if size > MAX_BYTES:
            warn(f"only the first {len(scored):,} recordings are used: their scores fill 2 GiB")
            break
    if not any(each.text.split() and each.blocks for each in scored):
        raise InputError("no recording has both sound and a transcript to tune on")
    return scored


def tune(
    model: Model, scored: Sequence[Scored], tolerance: float, progress: Progress = silent
) -> Sweep:
    """The chosen beams are the quickest whose errors are within `tolerance` of the fewest."""
    if model.first_pass is not model:
        raise RequestError(
            "`tune` sets a first pass's search, and a Parakeet model's is the default one: "
            "try settings with `model build --set` and `eval`"
        )
    vocabulary = vocabulary_for(model, scored[0].options)
    trials: dict[Settings, Trial] = {}

    def attempt(settings: Settings, step: str) -> Trial:
        if settings not in trials:
            changed = replace(vocabulary, settings=settings)
            trials[settings] = run_trial(model, changed, tracked(scored, step, progress))
        return trials[settings]

    run_trial(model, vocabulary, scored[:1])  # Compiling must not count as a trial's time.
    best = before = attempt(vocabulary.settings, "Decoding as the model is")
    for _ in range(ROUNDS):
        for name, step in _weights(model, scored, before.settings).items():
            best = _descend(best, name, step, attempt)
    weights = list(trials.values())
    beams = [attempt(settings, "Sweeping the beams") for settings in _beams(best.settings)]
    allowed = min(trial.errors.total for trial in beams) * (1 + tolerance)
    # States stand in for time, so that the choice does not depend on what else the machine does.
    good = (trial for trial in beams if trial.errors.total <= allowed)
    return Sweep(before, weights, beams, min(good, key=lambda trial: trial.states_per_frame))


def _score(model: Model, utterance: Utterance, fields: Mapping[str, Any]) -> Scored:
    fields = {"partials": False, "lattice": False, **fields}
    with open_recording(utterance.path, fields) as recording:
        options = parse(recording.fields, StreamOptions)
        if (kind := options.kind) not in model.searches:
            raise RequestError(f"the model {model.name!r} does not take {kind} as input")
        with closing(open_source(model, options, StreamStats())) as source:
            blocks = [block for chunk in recording.chunks for block in source.feed(chunk)]
            return Scored(utterance.text, options, source, [*blocks, *source.finish()])


def run_trial(model: Model, vocabulary: Vocabulary, scored: Iterable[Scored]) -> Trial:
    errors, stats, cpu_seconds = [], StreamStats(), 0.0
    for text, options, source, blocks in scored:
        began = time.thread_time()
        search = model.searches[options.kind]
        events = first_pass_events(search, vocabulary, options, source, blocks, stats)
        cpu_seconds += time.thread_time() - began
        stats.seconds += source.seconds
        heard = " ".join(event.text for event in events if isinstance(event, Final))
        errors.append(word_errors(text, heard))
    speed, states = cpu_seconds / max(stats.seconds, 1e-9), stats.states / max(stats.frames, 1)
    return Trial(vocabulary.settings, summed(errors), speed, states)


def _weights(model: Model, scored: Sequence[Scored], usual: Settings) -> dict[str, float]:
    """The weights that matter for this model and input, each with a step that suits its scale."""
    kinds, unit = {each.options.kind for each in scored}, usual.lm_weight
    steps = {"lm_weight": unit / 7, "word_bonus": unit}
    if "phones" in kinds:
        steps["edit_weight"] = usual.edit_weight / 6
    if kinds != {"phones"}:
        usual_steps = {"blank_penalty": 0.5, "boundary_penalty": 2.0, "silence_penalty": unit / 2}
        steps |= {name: usual_steps[name] for name in model.traits.penalties}
    if model.tokens.boundary is None:
        steps.pop("boundary_penalty", None)
    if is_absent(model.lm):
        del steps["lm_weight"]
    return steps


def _descend(
    best: Trial, name: str, step: float, attempt: Callable[[Settings, str], Trial]
) -> Trial:
    """Step one weight up, or else down, for as long as that lowers the errors."""
    for direction in (step, -step):
        start = best
        for _ in range(MAX_STEPS):
            value = round(getattr(best.settings, name) + direction, 3)
            if value <= 0 and name.endswith("_weight"):
                break
            trial = attempt(
                msgspec.structs.replace(best.settings, **{name: value}), f"Trying {name}"
            )
            if trial.errors.total >= best.errors.total:
                break
            best = trial
        if best is not start:
            break
    return best


def _beams(usual: Settings) -> Iterator[Settings]:
    for active in ACTIVE_FACTORS:
        for factor in BEAM_FACTORS:
            yield msgspec.structs.replace(
                usual,
                beam=round(usual.beam * factor, 3),
                word_beam=round(usual.word_beam * factor, 3),
                max_active=max(1, round(usual.max_active * active)),
            )
