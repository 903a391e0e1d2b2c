"""`streamdp model check`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamdp.cli import arguments
from streamdp.cli.progress import reporting, warn
from streamdp.errors import InputError

if TYPE_CHECKING:
    from streamdp.kernels.compiling import Floats
    from streamdp.models.model import Model
    from streamdp.training.parity import Comparison
    from streamdp.training.peer import Search

_SHOWN_TOKENS = 4


def check(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A model built from a transducer or an ONNX file.")
    ],
    recordings: Annotated[
        list[Path], typer.Argument(metavar="RECORDING...", help="Speech in the model's language.")
    ],
) -> None:
    """Check that an ONNX model gives the same tokens here as in sherpa-onnx."""
    from streamdp.training.peer import require_sherpa

    require_sherpa()
    with reporting() as progress:
        progress("Loading", None)
        from streamdp.recognition.warmup import open_warm
        from streamdp.training.parity import compare, onnx_part

        model = open_warm(folder, progress, revise=False)
        rate = onnx_part(model).rate
        sounds = [_read(path, rate) for path in recordings]
        progress("Decoding with streamdp and with sherpa-onnx", None)
        comparisons = list(compare(model, sounds))
    for path, sound, comparison in zip(recordings, sounds, comparisons, strict=True):
        print(f"{path} ({len(sound) / rate:.1f} s): {_verdict(comparison, model)}")
        if comparison.same_letters:
            print("  with one hypothesis, our search writes the letters of their greedy_search")
        elif comparison.narrow_searches:
            print("  with one hypothesis, our search and their greedy_search write other letters:")
            _show(comparison.narrow_searches)
        _show(comparison.searches)
        if not comparison.ours and not comparison.theirs:
            warn(f"neither program heard a token in {path}, so it shows little")
    wrong = sum(not comparison.agrees for comparison in comparisons)
    print(f"{len(comparisons) - wrong} of {len(comparisons)} agree with sherpa-onnx")
    raise typer.Exit(int(wrong > 0))


def _show(searches: tuple["Search", "Search"]) -> None:
    for program, search in zip(("streamdp", "sherpa-onnx"), searches, strict=True):
        print(f"  {program}, {search.name}, {search.cpu_seconds:.3f} s of CPU: {search.text}")


def _read(path: Path, rate: int) -> "Floats":
    from streamdp.audio.files import read_audio

    try:
        return read_audio(path, rate)
    except InputError as error:
        raise InputError(arguments.naming(path, str(error))) from None


def _verdict(comparison: "Comparison", model: "Model") -> str:
    if comparison.ours == comparison.theirs:
        return f"the same {len(comparison.ours):,} greedy tokens in the same frames"
    first = comparison.first_difference
    verdict = "differ only in close calls" if comparison.agrees else "DIFFER"
    lines = [
        f"the greedy tokens {verdict}, first at token {first + 1:,}",
        f"  the widest disagreement is {comparison.gap:.3f} nats, and rounding alone moves this "
        f"model's scores by up to {comparison.rounding:.3f}",
    ]
    for program, emitted in ("streamdp", comparison.ours), ("sherpa-onnx", comparison.theirs):
        shown = ", ".join(
            f"{model.tokens.names[label]} at {frame * model.frame_seconds:.2f} s"
            for label, frame in emitted[first : first + _SHOWN_TOKENS]
        )
        lines.append(f"  {program}, {len(emitted):,} in all, goes on with: {shown or 'nothing'}")
    return "\n".join(lines)
