"""Loads the kernels that a model's streams can reach, so that none compiles in mid-speech.

Those that the cache lacks are compiled into it by child processes, one for each core.
"""

import contextlib
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from subprocess import Popen

from streamdp.kernels.store import NotStoredError, stored_only
from streamdp.models import default
from streamdp.models.model import Model
from streamdp.models.progress import Progress, start_child, work_as_child
from streamdp.recognition.warmup_jobs import WITH_MODEL, WITHOUT_MODEL
from streamdp.system import cache
from streamdp.system.host import usable_cores

_POLL_SECONDS = 0.02
_STEP = "Compiling for this processor"


def open_warm(
    folder: str | Path | None, progress: Progress, *, everything: bool = False, revise: bool = True
) -> Model:
    """A model, or the default one, with the kernels for its first kind of input.

    A server wants `everything`, since there one client's first use would hold up the others.
    """
    with _Compilers() as compilers:
        if folder is None and not default.is_built():
            # Building it takes one core. The others need not wait for that.
            for job in _missing([*WITHOUT_MODEL][: usable_cores() - 1], None):
                compilers.start(job, None)
        model = default.open_model(folder, progress)
        _load(model, _jobs(model, everything, revise), compilers, progress)
    return model


def load_all_kernels(model: Model, progress: Progress) -> None:
    with _Compilers() as compilers:
        _load(model, _jobs(model, everything=True, revise=True), compilers, progress)


def _jobs(model: Model, everything: bool, revise: bool) -> list[str]:
    """The slowest to compile come first, so that the cores finish together.

    The word graph is early since the second pass ends by using it, and would compile it too.
    """
    is_ctc = model.first_pass.traits.has_ctc_scores
    wanted = {
        "ctc_search": is_ctc,
        "first_pass": not is_ctc,
        "second_pass": revise,
        "phone_search": everything,
        "word_graph": True,
        "acoustic_model": is_ctc,
        "phrases": everything,
    }
    return [job for job, is_wanted in wanted.items() if is_wanted]


def _load(model: Model, jobs: Sequence[str], compilers: "_Compilers", progress: Progress) -> None:
    # The last job overlaps the others, and seldom finds anything left to compile.
    for batch in jobs, [job for job in ["first_pass"] if job not in jobs]:
        if missing := _missing(batch, model):
            for job in missing:
                progress(_STEP, None)
                compilers.start(job, model)
            compilers.wait()
            for job in missing:  # What a child failed at is compiled here, or fails with its error.
                _run(job, model)


def _missing(jobs: Sequence[str], model: Model | None) -> list[str]:
    """Run the jobs, and list those that stop at a kernel that is not in the cache."""
    missing = []
    for job in jobs:
        try:
            with stored_only():
                _run(job, model)
        except NotStoredError:
            missing.append(job)
    return missing


def _run(job: str, model: Model | None) -> None:
    if job in WITHOUT_MODEL:
        WITHOUT_MODEL[job]()
    else:
        assert model is not None
        WITH_MODEL[job](model)


class _Compilers(contextlib.AbstractContextManager["_Compilers"]):
    def __init__(self) -> None:
        self.children: dict[str, Popen[bytes]] = {}

    def start(self, job: str, model: Model | None) -> None:
        """Returns once a core is free for it."""
        if job in self.children or not cache.is_writable(cache.kernel_folder()):
            return
        self.wait(most=usable_cores() - 1)
        folder = [] if model is None or job in WITHOUT_MODEL else [str(model.folder.path)]
        if child := start_child(__name__, job, *folder):
            self.children[job] = child

    def wait(self, most: int = 0) -> None:
        while sum(child.poll() is None for child in self.children.values()) > most:
            time.sleep(_POLL_SECONDS)

    def __exit__(self, fault: object, *rest: object) -> None:
        for child in self.children.values():
            with child:
                child.kill()  # It is still running only if we were interrupted.
        if self.children and not fault:
            cache.remove_unused()


if __name__ == "__main__":
    work_as_child(lambda _: _run(sys.argv[1], Model(sys.argv[2]) if sys.argv[2:] else None))
