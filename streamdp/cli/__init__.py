"""The command line. Each command is a file here that parses, calls and prints."""


def main() -> None:
    """Nothing is imported before this runs, so that Ctrl-C is quiet from the start."""
    try:
        _collect_less_garbage()
        from streamdp.cli.interrupts import plain_interrupts

        with plain_interrupts():
            from streamdp.cli.app import run

            run()
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _collect_less_garbage() -> None:
    """Walking Numba's objects, as they are imported and at exit, took a quarter of a short run."""
    import atexit
    import gc

    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
