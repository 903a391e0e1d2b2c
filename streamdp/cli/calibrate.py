"""`streamdp calibrate`"""

import json

import msgspec

from streamdp.cli import arguments
from streamdp.cli.progress import reporting

_SUMMARY = """\
Words              {words:,}, of which {right:,} were right
Area under curve   {area_under_curve:.3f}
Calibration error  {calibration_error:.3f}

For `model build`: --set calibration={}"""


def command(
    folder: arguments.CorpusArgument,
    model: arguments.ModelFolderOption = None,
    save: arguments.SaveOption = False,
    as_json: arguments.JsonOption = False,
) -> None:
    """Fit a model's word confidences to transcribed recordings."""
    from streamdp.training.corpus import read_corpus

    arguments.check_saving(save, model)
    corpus = read_corpus(folder)
    loaded = arguments.load_model(model)
    with reporting() as progress:
        from streamdp.training.calibration import calibrate

        fitted = calibrate(loaded, corpus, progress)
    if save:
        settings = msgspec.structs.replace(loaded.settings, calibration=tuple(fitted.calibration))
        loaded.save_settings(settings)
    figures, listed = fitted._asdict(), ",".join(map(str, fitted.calibration))
    print(json.dumps(figures) if as_json else _SUMMARY.format(listed, **figures))
