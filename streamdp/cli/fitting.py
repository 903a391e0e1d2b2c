"""What `tune` and `calibrate` share: saving the settings that they fitted."""

from typing import TYPE_CHECKING

from rich.text import Text

from streamdp.cli.progress import console, warn

if TYPE_CHECKING:
    from streamdp.models.model import Model
    from streamdp.search.settings import Settings

LEAST_WORDS = 2000
"""At 15 % errors, chance alone then moves their number by about a twentieth."""


def warn_if_few(count: int, least: int, what: str) -> None:
    if count < least:
        warn(
            f"the set is too small to trust: it has {count:,} {what}, and with fewer than "
            f"{least:,} the result is mostly luck. Check it on other recordings"
        )


def save_settings(model: "Model", settings: "Settings") -> None:
    """It tells what changed and what that replaced, so that it can be undone."""
    from streamdp.models.rebuilding import as_flags
    from streamdp.training.tuning import differences

    if changed := differences(settings, model.settings):
        earlier = {name: getattr(model.settings, name) for name in changed}
        model.save_settings(settings)
        report = f"Saved in {model.folder.path}: {as_flags(changed)}\nIt had: {as_flags(earlier)}"
    else:
        report = f"Nothing was saved: {model.folder.path} has these settings already."
    console.print(Text(report))
