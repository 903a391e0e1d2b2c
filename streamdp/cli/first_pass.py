"""A recognizer for a command that will not revise, and so need not wait for those kernels."""

from pathlib import Path

from streamdp.models.progress import Progress
from streamdp.recognition.warmup import open_warm
from streamdp.recognizer import Recognizer


class FirstPassRecognizer(Recognizer):
    def __init__(self, model: str | Path | None, *, progress: Progress) -> None:
        self._model = open_warm(model, progress, revise=False)
