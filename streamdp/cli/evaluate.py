"""`streamdp eval`"""

import json
from collections import Counter
from typing import Annotated, Any

import typer

from streamdp.cli import arguments
from streamdp.cli.progress import complain, reporting, warn
from streamdp.errors import InputError

_SUMMARY = """\
{title:<14} {word_error_rate:.1%}  ({errors:,} in {words:,} {unit}s: {substitutions:,} changed, \
{deletions:,} dropped, {insertions:,} added)
Word graphs    {graph_word_error_rate:.1%} errors on the closest path, \
{graph_density:.1f} arcs per spoken {unit}
Active         {states_per_frame:.0f} states, {arcs_per_frame:.0f} arcs, \
{trees_per_frame:.1f} trees per frame
Speed          {real_time_factor:.4f} CPU seconds per second  \
({input_seconds:,.0f} s in {utterances:,} recordings)"""


def command(
    folder: arguments.CorpusArgument,
    model: arguments.ModelFolderOption = None,
    language: arguments.LanguageOption = None,
    latency: arguments.LatencyOption = "accurate",
    revise: arguments.ReviseOption = None,
    phrases: arguments.PhrasesOption = None,
    grammar: arguments.GrammarOption = None,
    rejection: arguments.RejectionOption = None,
    beam: arguments.BeamOption = None,
    max_active: arguments.MaxActiveOption = None,
    scale: arguments.ScaleOption = None,
    normalise: Annotated[
        bool,
        typer.Option(
            "--normalise",
            "--normalize",
            help="Score as leaderboards do, with Whisper's English normaliser on both texts.",
        ),
    ] = False,
    as_json: arguments.JsonOption = False,
    details: Annotated[
        bool, typer.Option("--details", help="Also list what was said and heard in each recording.")
    ] = False,
) -> None:
    """Measure word errors, speed and search effort on transcribed recordings."""
    from streamdp.language.text.languages import is_english, is_plainly_foreign
    from streamdp.training.corpus import read_corpus
    from streamdp.training.scoring import leaderboard_normaliser

    corpus = read_corpus(folder)
    normaliser = leaderboard_normaliser() if normalise else str
    fields = arguments.stream_fields(
        language=language,
        latency=latency,
        revise=revise,
        phrases=phrases,
        grammar=grammar,
        rejection=rejection,
        beam=beam,
        max_active=max_active,
        scale=scale,
    )
    loaded = arguments.load_model(model).speaking(language)
    said = " ".join(utterance.text for utterance in corpus)
    if normalise and (not is_english(loaded.language) or is_plainly_foreign(said)):
        warn("--normalise has no effect: its rules are for English, and this is another language")
        normaliser = str
    from streamdp.models.progress import tracked
    from streamdp.recognition.warmup import load_all_kernels
    from streamdp.training.evaluation import judge, report

    outcomes = []
    with reporting() as progress:
        load_all_kernels(loaded, progress)  # Or the first recording's time would include that.
        for utterance in tracked(corpus, "Decoding", progress):
            try:
                outcomes.append(judge(loaded, utterance, fields, normaliser))
            except InputError as error:
                complain("error", arguments.naming(utterance.path, str(error)))
    counts = Counter(notice for outcome in outcomes for notice in set(outcome.notices))
    common = [notice for notice, count in counts.items() if count == len(outcomes) > 1]
    for notice in common:  # It is about the options.
        warn(notice.message)
    for outcome in outcomes:
        for notice in outcome.notices:
            if notice not in common:
                warn(arguments.naming(outcome.utterance.path, notice.message))
    if outcomes:
        totals = report(outcomes)
        each = [
            {
                "id": o.utterance.name,
                "errors": o.errors.total,
                "said": o.utterance.text,
                "heard": o.heard,
            }
            for o in outcomes
        ]
        _print(totals | {"details": each} if details else totals, as_json)
    raise typer.Exit(int(len(outcomes) < len(corpus)))


def _print(totals: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(totals, ensure_ascii=False))
        return
    for one in totals.get("details", ()):
        print("{id}: {errors} wrong\n  said   {said}\n  heard  {heard}\n".format(**one))
    print(_SUMMARY.format(title=f"{totals['unit'].title()} errors", **totals))
