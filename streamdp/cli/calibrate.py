"""`streamdp calibrate`"""

import json

import msgspec

from streamdp.cli import arguments, fitting
from streamdp.cli.progress import reporting

_LEAST_WRONG = 100
"""The fit learns from the wrong words, which are the fewer."""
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
    figures, listed = fitted._asdict(), ",".join(map(str, fitted.calibration))
    print(json.dumps(figures) if as_json else _SUMMARY.format(listed, **figures))
    if fitted.words < fitting.LEAST_WORDS:
        fitting.warn_if_few(fitted.words, fitting.LEAST_WORDS, "words")
    else:
        fitting.warn_if_few(fitted.words - fitted.right, _LEAST_WRONG, "wrong words")
    if save:
        settings = msgspec.structs.replace(loaded.settings, calibration=tuple(fitted.calibration))
        fitting.save_settings(loaded, settings)
