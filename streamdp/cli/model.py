"""`streamdp model`"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from streamdp.cli import arguments
from streamdp.cli.check import check
from streamdp.cli.progress import reporting, warn
from streamdp.errors import RequestError
from streamdp.models import LARGE_MODEL

_ONLY_FOR_TRANSDUCERS = ("recombination", "merge_tokens")
_NOT_FOR_TRANSDUCERS = (
    *("pronunciations", "dictionary_words", "boundary_penalty", "edit_weight"),
    *("silence_penalty", "filler_penalty", "conditioning", "dominance_margin"),
)

app = typer.Typer(no_args_is_help=True, help="Download, build and describe models.")

_SETTINGS = "Settings (by default they suit the size of the vocabulary)"


@app.command()
def build(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The model folder to write.")],
    base: Annotated[
        str | None,
        typer.Option(metavar="large", help="Build on the large model, and share its weights."),
    ] = None,
    acoustic: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="A Parakeet or other transducer's folder, an ONNX file, a Sphinx folder, or "
            "`sphinx` for Sphinx's English.",
        ),
    ] = None,
    tokens: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A CTC model's tokens. Without --acoustic, the model takes no audio.",
        ),
    ] = None,
    language: Annotated[
        str | None,
        typer.Option(
            metavar="CODE",
            help="The language that it hears, such as de or zh-TW. Numbers are read in it.",
        ),
    ] = None,
    blank: Annotated[
        int | None, typer.Option(metavar="N", help="The blank's place in --tokens, from 0.")
    ] = None,
    frame_seconds: Annotated[
        float | None,
        typer.Option(
            min=0.001,
            max=1,
            metavar="SECONDS",
            help="With --tokens alone, the time that a row of scores stands for.",
            show_default="0.02",
        ),
    ] = None,
    dictionary: Annotated[
        Path | None,
        typer.Option("--dict", metavar="FILE", help="Pronunciations, in CMU or Kaldi form."),
    ] = None,
    lm: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The language model: ARPA, or Sphinx .lm.bin."),
    ] = None,
    text: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Prose to mix into the language model. May be repeated."),
    ] = None,
    text_weight: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="The prose's share of the mix, up to 1.", show_default="estimated"
        ),
    ] = None,
    rescoring_lm: Annotated[
        Path | None,
        typer.Option(
            "--rescore-lm",
            metavar="FILE",
            help="A larger language model to rescore each final with.",
        ),
    ] = None,
    costs: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Edit costs from `streamdp learn`, for phones as input."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="The name that clients see.", show_default="the folder's"
        ),
    ] = None,
    force: Annotated[
        bool,
        typer.Option("--force", help="Discard the enrolled takes or the tuning that OUT holds."),
    ] = False,
    lm_weight: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Multiplies the language model's scores.", rich_help_panel=_SETTINGS
        ),
    ] = None,
    word_bonus: Annotated[
        float | None,
        typer.Option(metavar="NATS", help="Added for each word.", rich_help_panel=_SETTINGS),
    ] = None,
    blank_penalty: Annotated[
        float | None,
        typer.Option(metavar="NATS", help="Taken from each blank.", rich_help_panel=_SETTINGS),
    ] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="Any setting that `model info` lists. May be repeated.",
            rich_help_panel=_SETTINGS,
        ),
    ] = None,
) -> None:
    """Compile a model. Whatever is left out comes from the built-in model."""
    weights = {"lm_weight": lm_weight, "word_bonus": word_bonus, "blank_penalty": blank_penalty}
    settings = _pairs(setting or []) | {k: v for k, v in weights.items() if v is not None}
    out = out.resolve()  # It may be the current folder, which the new one replaces.
    with reporting() as progress:
        from streamdp.models.build import Recipe, build_model

        recipe = Recipe(
            name=name,
            base=base,
            acoustic=acoustic,
            tokens=tokens,
            language=language,
            blank=blank,
            frame_seconds=frame_seconds,
            dictionary=dictionary,
            lm=lm,
            texts=text or (),
            text_weight=text_weight,
            rescoring_lm=rescoring_lm,
            costs=costs,
            settings=settings,
            force=force,
        )
        build_model(out, recipe, warn, progress)
    info(out)
    if (model := arguments.load_model(out)).reviser is None:
        from streamdp.models.revision import MISSING

        # The built-in acoustic model usually has one, so there its lack is worth a warning.
        (warn if model.traits.takes_second_pass else print)(MISSING)


@app.command()
def download(
    name: Annotated[str, typer.Argument(metavar="large", help="The model to download.")],
) -> None:
    """Download and prepare the large model now, as for an image or a machine with no network."""
    if name != LARGE_MODEL:
        raise RequestError(f"the only model to download is `{LARGE_MODEL}`, not {name[:40]!r}")
    with reporting() as progress:
        from streamdp.models.default import default_model
        from streamdp.models.large import large_model
        from streamdp.recognition.warmup import load_all_kernels

        default_model(progress)
        model = large_model(progress)
        load_all_kernels(model, progress)
    print(f"The large model is ready in {model.folder.path}")


@app.command()
def info(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="DIR", help="A model folder, or `large`. Without it, the built-in model."
        ),
    ] = None,
    as_json: arguments.JsonOption = False,
) -> None:
    """Describe a model, and verify its files."""
    model = arguments.load_model(folder)
    manifest = model.folder.manifest
    facts: dict[str, Any] = model.describe() | {
        "path": str(model.folder.path),
        "format": manifest["format"],
        "megabytes": round(model.folder.size_bytes / 1e6, 1),
        "ngrams": manifest["ngrams"],
        "pronunciations": len(model.network.language.tree.leaves),
        "dictionary_words": model.pronouncer.lexicon.size,
        "rescore_lm": model.rescoring_lm is not None,
        "settings": manifest["settings"],
    }
    if as_json:
        print(json.dumps(facts, ensure_ascii=False))
        return
    settings = facts.pop("settings")
    facts["tokens"] = f"{len(model.tokens.names):,} {model.tokens.kind}"
    unused = _NOT_FOR_TRANSDUCERS if model.spells_any_word else _ONLY_FOR_TRANSDUCERS
    for key, value in (facts | settings).items():
        if value is not None and value != [] and key not in unused:
            shown = ", ".join(map(str, value)) if isinstance(value, list) else value
            print(f"{key:<18}{shown}")


app.command()(check)


def _pairs(settings: list[str]) -> dict[str, Any]:
    for setting in settings:
        if "=" not in setting:
            raise RequestError(f"--set takes NAME=VALUE, such as beam=12, not {setting!r}")
    pairs = (setting.split("=", 1) for setting in settings)
    values: dict[str, Any] = {name.replace("-", "_"): value for name, value in pairs}
    if "calibration" in values:  # The one setting that is a list.
        values["calibration"] = values["calibration"].replace(",", " ").split()
    return values
