"""The command line. Each command is a file here that parses, calls and prints."""


def main() -> None:
    """Nothing is imported before this runs, so that Ctrl-C is quiet from the start."""
    try:
        from streamdp.cli.interrupts import plain_interrupts

        with plain_interrupts():
            from streamdp.cli.app import run

            run()
    except KeyboardInterrupt:
        raise SystemExit(130) from None
