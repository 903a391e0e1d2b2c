"""`streamdp cache`"""

from pathlib import Path

import typer

from streamdp.cli.progress import reporting
from streamdp.errors import RequestError
from streamdp.system import cache

app = typer.Typer(no_args_is_help=True, help="Manage the compiled built-in model and kernels.")


@app.command()
def info() -> None:
    """Say where the cache is, and how much it holds."""
    print(f"Models:  {_amount(cache.models())} in {cache.model_folder()}")
    print(f"Kernels: {_amount(cache.kernels())} in {cache.kernel_folder()}")
    for entry in cache.downloaded():
        print(f"Downloaded: {_megabytes([entry])} in {entry}")


@app.command()
def fill() -> None:
    """Compile now all that the built-in model can need, as for a container image."""
    if not cache.is_writable(cache.kernel_folder()):
        raise RequestError(
            f"cannot write to {cache.kernel_folder()}: set STREAMDP_CACHE to another folder"
        )
    from streamdp.kernels.store import write_errors_raised
    from streamdp.recognition.warmup import open_warm

    with reporting() as progress, write_errors_raised():
        open_warm(None, progress, everything=True)


@app.command()
def clear() -> None:
    """Remove every release's compiled model and kernels. The next run compiles its own again."""
    models, kernels = cache.models(), cache.kernels()
    removed = f"Removed models: {_amount(models)}; kernels: {_amount(kernels)}"
    for entry in models + kernels:
        cache.remove(entry)
    print(removed)
    for entry in cache.downloaded():
        print(f"Kept, since it would have to be downloaded again: {entry} ({_megabytes([entry])})")


def _amount(entries: list[Path]) -> str:
    return f"{len(entries)} ({_megabytes(entries)})"


def _megabytes(entries: list[Path]) -> str:
    files = [file for entry in entries for file in (entry, *entry.rglob("*")) if file.is_file()]
    return f"{sum(file.stat().st_size for file in files) / 1e6:.0f} MB"
