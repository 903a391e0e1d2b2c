"""`streamdp model`"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from streamdp.cli.progress import complain, reporting
from streamdp.errors import RequestError

app = typer.Typer(no_args_is_help=True, help="Build and describe model folders.")


@app.command()
def build(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The folder to write.")],
    acoustic: Annotated[
        str | None, typer.Option(help="An ONNX file, a Sphinx folder, or `sphinx` for its English.")
    ] = None,
    tokens: Annotated[
        Path | None, typer.Option(help="A CTC model's tokens. Alone, the model takes only scores.")
    ] = None,
    dictionary: Annotated[Path | None, typer.Option("--dict", help="CMU or Kaldi form.")] = None,
    lm: Annotated[Path | None, typer.Option(help="ARPA, or Sphinx binary.")] = None,
    text: Annotated[
        list[Path] | None, typer.Option(help="Prose to mix into the LM. May be given again.")
    ] = None,
    text_weight: Annotated[
        float | None, typer.Option(help="The text's share, up to 1. By default it is estimated.")
    ] = None,
    second_pass: Annotated[Path | None, typer.Option(help="An LM to rescore finals with.")] = None,
    costs: Annotated[
        Path | None, typer.Option(help="Edit costs from `streamdp learn`, for phones as input.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The folder's name by default.")] = None,
    blank: Annotated[int | None, typer.Option(help="The blank's index among the tokens.")] = None,
    frame_seconds: Annotated[
        float | None, typer.Option(min=0.001, max=1, help="Of the scores that --tokens describes.")
    ] = None,
    lm_weight: Annotated[float | None, typer.Option(help="On natural logs.")] = None,
    word_bonus: Annotated[float | None, typer.Option(help="Nats for each word.")] = None,
    blank_penalty: Annotated[float | None, typer.Option(help="Nats for each blank.")] = None,
    setting: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Any other setting.")
    ] = None,
) -> None:
    """Compile a model. Whatever is left out comes from the default model."""
    weights = {"lm_weight": lm_weight, "word_bonus": word_bonus, "blank_penalty": blank_penalty}
    settings = _pairs(setting or []) | {k: v for k, v in weights.items() if v is not None}
    with reporting() as progress:
        from streamdp.models.build import Recipe, build_model

        recipe = Recipe(
            name=name,
            acoustic=acoustic,
            tokens=tokens,
            blank=blank,
            frame_seconds=frame_seconds,
            dictionary=dictionary,
            lm=lm,
            texts=text or (),
            text_weight=text_weight,
            second_pass=second_pass,
            costs=costs,
            settings=settings,
        )
        build_model(out, recipe, lambda message: complain("warning", message), progress)
    info(out)


@app.command()
def info(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Without it, the default model.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Check a model and describe it."""
    from streamdp.models.default import default_model
    from streamdp.models.model import Model

    with reporting() as progress:
        model = Model(folder) if folder else default_model(progress)
    manifest = model.folder.manifest
    facts: dict[str, Any] = model.describe() | {
        "path": str(model.folder.path),
        "format": manifest["format"],
        "megabytes": round(model.folder.size_bytes / 1e6, 1),
        "ngrams": manifest["ngrams"],
        "pronunciations": len(model.network.language.tree.leaves),
        "dictionary_words": model.pronouncer.lexicon.size,
        "second_pass": model.second_pass is not None,
        "settings": manifest["settings"],
    }
    if as_json:
        print(json.dumps(facts, ensure_ascii=False))
        return
    settings = facts.pop("settings")
    facts["tokens"] = f"{len(model.tokens.names):,} {model.tokens.kind}"
    for key, value in (facts | settings).items():
        if value is not None and value != []:
            shown = ", ".join(map(str, value)) if isinstance(value, list) else value
            print(f"{key:<18}{shown}")


def _pairs(settings: list[str]) -> dict[str, Any]:
    for setting in settings:
        if "=" not in setting:
            raise RequestError(f"--set takes NAME=VALUE, such as beam=12, not {setting!r}")
    pairs = (setting.split("=", 1) for setting in settings)
    return {name.replace("-", "_"): value for name, value in pairs}
