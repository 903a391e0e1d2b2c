"""`streamdp enroll`"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamdp.cli import arguments
from streamdp.cli.progress import reporting, warn
from streamdp.errors import RequestError, StreamdpError

if TYPE_CHECKING:
    from streamdp.training.templates.enrolment import Enrolled

_SHOWN_PAIRS = 20
_NOT_REMOVED = ", and nothing is removed"
_PANEL = "Speed-ups (all on in a new model)"
_Switch = bool | None


def command(
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The model folder to make or add to.")],
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="DIR",
            help="Recordings, and a file `text` of `id label` lines. Without it, the microphone.",
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(
            "--label", metavar="LABEL", help="Record takes of this label. May be repeated."
        ),
    ] = None,
    takes: Annotated[
        int, typer.Option(min=1, max=100, metavar="N", help="How many to record of each label.")
    ] = 3,
    device: arguments.DeviceOption = None,
    remove: Annotated[
        list[str] | None,
        typer.Option(metavar="LABEL", help="First forget this label's takes. May be repeated."),
    ] = None,
    phones: Annotated[
        bool, typer.Option("--phones", help="Make templates of phones, from English sentences.")
    ] = False,
    clusters: Annotated[
        _Switch, typer.Option(help="Match averaged takes first.", rich_help_panel=_PANEL)
    ] = None,
    jump: Annotated[
        _Switch, typer.Option(help="Skip frames that no match can reach.", rich_help_panel=_PANEL)
    ] = None,
    slope: Annotated[
        _Switch, typer.Option(help="Stop once more words fit worse.", rich_help_panel=_PANEL)
    ] = None,
    silence: Annotated[
        _Switch,
        typer.Option(
            "--drop-silence/--no-drop-silence", help="Leave pauses out.", rich_help_panel=_PANEL
        ),
    ] = None,
) -> None:
    """Teach a model words by example. Run it again to add more."""
    switches = {"clusters": clusters, "jump": jump, "slope": slope, "silence": silence}
    speedups = {name: on for name, on in switches.items() if on is not None}
    if folder and label:
        raise RequestError("give either DIR, or --label for the microphone")
    only_changes = not label and out.exists() and bool(remove or speedups)
    with reporting() as progress:
        from streamdp.training.corpus import read_corpus
        from streamdp.training.templates.enrolment import Enrolment

        corpus = read_corpus(folder, warn) if folder else []
        enrolment = Enrolment(out, phones, progress)
        enrolment.check_removable(remove or [])
        new = enrolment.read(corpus, warn)

    def save(removed: list[str]) -> None:
        with reporting() as progress:
            enrolled = enrolment.save(new, removed, speedups, progress)
        _report(out, enrolled)

    if not folder and not only_changes:
        from streamdp.cli.prompts import record_takes

        if enrolment.phones:
            raise RequestError("phone templates are cut from recordings: give DIR")
        try:
            for take in record_takes(enrolment.features, label or [], takes, device):
                new.append(take)
        except (KeyboardInterrupt, StreamdpError):
            if new:  # Old takes stay too, since those that were to replace them are not all here.
                warn(f"stopped early: the takes so far are kept{_NOT_REMOVED if remove else ''}")
                save([])
            raise
    if not new and not only_changes:
        raise RequestError(f"there was no usable take, so {out} is as it was")
    save(remove or [])


def _report(out: Path, enrolled: "Enrolled") -> None:
    from streamdp.training.templates.confusable import confusable

    counts = Counter(take.label for group in enrolled.groups for take in group.takes)
    again = f", {enrolled.repeated:,} there already" if enrolled.repeated else ""
    sizes = f"{_counted(len(counts), 'label')}, {_counted(counts.total(), 'take')}"
    print(f"{out}: {sizes} ({enrolled.added:,} new{again})")
    for label, count in sorted(counts.items()):
        print(f"{count:5}  {label}")
    pairs = confusable(enrolled.groups)
    print("Easily confused:" if pairs else "No labels are easily confused.")
    for (one, other), doubtful, takes in pairs[:_SHOWN_PAIRS]:
        print(f'  "{one}" and "{other}": {doubtful} of their {takes} takes could be either')
    if len(pairs) > _SHOWN_PAIRS:
        print(f"  and {_counted(len(pairs) - _SHOWN_PAIRS, 'more pair')}")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
