"""What is fetched or compiled once and then shared: it lies in the user's cache, under a name that
says what it was made from. It is there whole or not at all, however many processes want it."""

import errno
import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from streamdp.errors import ModelError
from streamdp.models.progress import Progress, silent

Stored = TypeVar("Stored")


class DownloadError(ModelError):
    """Something could not be fetched, which says nothing against what is stored already."""


def made_once(
    path: Path, what: str, read: Callable[[], Stored], make: Callable[[], None], progress: Progress
) -> Stored:
    """`read` what is at `path`. If that raises a ModelError, one process is let `make` it anew."""
    if (stored := _if_whole(read)) is not None:
        return stored
    with locked(path, what, progress, ". Set STREAMDP_CACHE to a folder that can be written"):
        if (stored := _if_whole(read)) is not None:  # Another process has made it meanwhile.
            return stored
        for left in path, *path.parent.glob(f".{path.name}.*.draft"):
            shutil.rmtree(left, ignore_errors=True)
        make()
        return read()


def _if_whole(read: Callable[[], Stored]) -> Stored | None:
    try:
        return read()
    except DownloadError:
        raise
    except ModelError:
        return None  # It is missing or damaged, and a cache can always be filled again.


@contextmanager
def locked(path: Path, what: str, progress: Progress, advice: str = "") -> Iterator[None]:
    """Keeps other processes from changing `path`. `advice` ends the error if it cannot be had."""
    from filelock import FileLock, Timeout

    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            progress(f"Waiting for another process to prepare {what}", None)
            lock.acquire()
    except OSError as error:
        place = f"{what} in {path.parent}"
        raise ModelError(f"cannot prepare {place}: {error.strerror}{advice}") from error
    try:
        yield
    finally:
        lock.release()


def check_room(folder: Path, size: int, what: str, setting: str) -> None:
    """Better now than after a long download."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if (free := shutil.disk_usage(existing).free) < size:
        raise ModelError(
            f"the disk is full: {what} needs {size / 1e9:.1f} GB in {folder}, and "
            f"{free / 1e9:.1f} GB are free. Make room, or set {setting} to another folder"
        )


class Published(NamedTuple):
    """A network on Hugging Face, at one revision."""

    title: str
    repository: str
    revision: str
    licence: str
    sizes: dict[str, int]
    """The files that are needed, with their bytes."""

    def fetch(self, progress: Progress) -> Path:
        """The folder with its files, in the cache of `huggingface_hub`, whose settings apply."""
        from huggingface_hub import constants, hf_hub_download, try_to_load_from_cache

        found = {
            n: try_to_load_from_cache(self.repository, n, None, self.revision) for n in self.sizes
        }
        paths = {name: Path(path) for name, path in found.items() if isinstance(path, str)}
        whole = {n: path for n, path in paths.items() if path.stat().st_size == self.sizes[n]}
        if size := sum(size for name, size in self.sizes.items() if name not in whole):
            if constants.HF_HUB_OFFLINE:
                raise self._unfetched("HF_HUB_OFFLINE is set")
            check_room(Path(constants.HF_HUB_CACHE), size, f"downloading {self.title}", "HF_HOME")
            logging.getLogger("streamdp").warning(
                "Downloading %s, once: %.1f GB from %s/%s, under the licence %s",
                *(self.title, size / 1e9, constants.ENDPOINT, self.repository, self.licence),
            )
        for name in (name for name in self.sizes if name not in whole):
            options: dict[str, Any] = {"revision": self.revision, "force_download": name in paths}
            if progress is not silent:  # Otherwise the library shows its own bar.
                options["tqdm_class"] = _bar(f"Downloading {name}", progress)
            try:
                whole[name] = Path(hf_hub_download(self.repository, name, **options))
            except Exception as error:  # Its HTTP library has errors of its own, and has changed.
                is_full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
                cause = str(error.__cause__ or error).strip().partition("\n")[0]
                raise self._unfetched("the disk is full" if is_full else cause) from error
        return next(iter(whole.values())).parent

    def _unfetched(self, cause: str) -> DownloadError:
        return DownloadError(
            f"cannot download {self.title} from Hugging Face: {cause.rstrip('.')}. Try again, "
            "set HF_ENDPOINT to a mirror, or copy the cache from a machine on which "
            "`streamdp model download large` has run"
        )


def _bar(step: str, progress: Progress) -> type:
    """The download's progress bar, which passes its share on and prints nothing."""
    from huggingface_hub.utils import tqdm

    class Bar(tqdm):
        def __init__(self, **options: Any) -> None:
            self._done, self._size = options.get("initial", 0), options.get("total")
            super().__init__(**options | {"disable": True})

        def update(self, count: float | None = 1) -> None:
            self._done += count or 0
            progress(step, min(self._done / self._size, 1.0) if self._size else None)

    return Bar
