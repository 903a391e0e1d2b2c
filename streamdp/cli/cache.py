"""`streamdp cache`"""

from pathlib import Path

import typer

from streamdp.cli.progress import reporting
from streamdp.errors import RequestError
from streamdp.system import cache

app = typer.Typer(no_args_is_help=True, help="Manage the compiled default model and kernels.")


@app.command()
def info() -> None:
    """Say where the cache is, and how much it holds."""
    print(f"Models:  {_amount(cache.models())} in {cache.model_folder()}")
    print(f"Kernels: {_amount(cache.kernels())} in {cache.kernel_folder()}")


@app.command()
def fill() -> None:
    """Compile now all that the default model can need, as for a container image."""
    if not cache.is_writable(cache.kernel_folder()):
        raise RequestError(
            f"cannot write to {cache.kernel_folder()}: set STREAMDP_CACHE to another folder"
        )
    from streamdp.recognition.warmup import open_warm

    with reporting() as progress:
        open_warm(None, progress, everything=True)


@app.command()
def clear() -> None:
    """Remove every release's compiled model and kernels. The next run compiles its own again."""
    models, kernels = cache.models(), cache.kernels()
    removed = f"Removed models: {_amount(models)}; kernels: {_amount(kernels)}"
    for entry in models + kernels:
        cache.remove(entry)
    print(removed)


def _amount(entries: list[Path]) -> str:
    files = [file for entry in entries for file in (entry, *entry.glob("*")) if file.is_file()]
    return f"{len(entries)} ({sum(file.stat().st_size for file in files) / 1e6:.0f} MB)"
