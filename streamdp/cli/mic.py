"""`streamdp mic`: live captions."""

import inspect
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from streamdp.cli import arguments
from streamdp.cli.arguments import (
    DeviceOption,
    DictationOption,
    EndpointOption,
    FillersOption,
    GrammarOption,
    LanguageOption,
    LatencyOption,
    ModelOption,
    PhrasesOption,
    RejectionOption,
    ReviseOption,
    SpeakerCountOption,
    SpeakerNamesOption,
    SpeakersOption,
    TokenOption,
    UrlOption,
    WakeOption,
    load_model,
    stream_fields,
)
from streamdp.cli.progress import console
from streamdp.errors import StreamdpError
from streamdp.models import LARGE_MODEL, names_large
from streamdp.system import cache
from streamdp.system.host import interrupts_blocked, python_command


def command(
    url: UrlOption = None,
    device: DeviceOption = None,
    list_devices: Annotated[
        bool, typer.Option("--list-devices", help="List the microphones and exit.")
    ] = False,
    model: ModelOption = None,
    language: LanguageOption = None,
    latency: LatencyOption = "balanced",
    phrases: PhrasesOption = None,
    grammar: GrammarOption = None,
    rejection: RejectionOption = None,
    endpoint: EndpointOption = None,
    wake: WakeOption = None,
    token: TokenOption = None,
    revise: ReviseOption = None,
    dictation: DictationOption = None,
    fillers: FillersOption = None,
    speakers: SpeakersOption = False,
    speaker_count: SpeakerCountOption = None,
    speaker_names: SpeakerNamesOption = None,
    plain: Annotated[
        bool,
        typer.Option("--plain", help="Show spoken words, without capitals, punctuation or digits."),
    ] = False,
) -> None:
    """Live captions from a microphone. Without --url it starts a daemon of its own."""
    from streamdp.cli.captions import captions
    from streamdp.cli.remote import client_errors
    from streamdp_client import Client, Microphone

    names = arguments.speaker_names(speaker_names)
    with client_errors(), ExitStack() as stack:
        if list_devices:
            if not (devices := Microphone.devices()):
                raise StreamdpError("no microphone was found")
            print(*devices, sep="\n")
            return
        if url is None and names_large(model) and not _has_large_model():
            load_model(model)  # A download takes too long to be recorded through.
        # It records from here on, so nothing is lost while files are read and the model loads.
        microphone = stack.enter_context(Microphone(device))
        stack.enter_context(_on_first_interrupt(microphone.stop))
        fields = stream_fields(
            phrases=phrases,
            grammar=grammar,
            language=language,
            latency=latency,
            rejection=rejection,
            revise=revise,
            dictation=dictation,
            fillers=fillers,
            speakers=speaker_count or speakers or bool(names) or None,
            endpoint=endpoint,
            wake=wake,
        )
        greeting = f"Listening to “{microphone.name}”. Ctrl-C finishes; twice quits."
        console.print(greeting, style="dim", markup=False)
        if url is None:
            client = Client(stack.enter_context(_private_daemon(model)), retry_seconds=0)
        else:
            client, fields["model"] = Client(url, token=token), model
        events = client.listen(microphone, partials=sys.stdout.isatty(), lattice=False, **fields)
        with closing(events), captions(microphone, plain=plain, names=names) as show:
            for event in events:
                show(event)


def _has_large_model() -> bool:
    """Without importing the decoder, which would put off the recording by a second."""
    return any(entry.name.startswith(LARGE_MODEL) for entry in cache.downloaded())


@contextmanager
def _on_first_interrupt(finish: Callable[[], None]) -> Iterator[None]:
    """The first Ctrl-C or SIGTERM calls `finish`. The second is left to end the program."""

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def handle(_number: int, _frame: object) -> None:
        restore()
        finish()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        restore()


@contextmanager
def _private_daemon(model: str | None) -> Iterator[str]:
    """The address of a daemon on loopback, which ends with this process however that ends."""
    from streamdp.cli import serve

    # Set for some other daemon, its options' variables would get in the way of the private one.
    unwanted = {f"STREAMDP_{name.upper()}" for name in inspect.signature(serve.command).parameters}
    # Outside our process group it gets no Ctrl-C, and so lives to finish the sentence.
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    with tempfile.TemporaryDirectory(prefix="streamdp-") as folder:
        ready = Path(folder, "ready")
        flags = ["--host=127.0.0.1", "--port=0", "--workers=1", "--drain-timeout=0"]
        flags += ["--log-level=error", "--log-format=text", f"--ready-file={ready}"]
        flags += [f"--model={model}"] if model else []
        command, environment = python_command("streamdp", "serve", "--exit-with-stdin", *flags)
        with interrupts_blocked():  # For an instant, the child is still in our group.
            daemon = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env={name: value for name, value in environment.items() if name not in unwanted},
                **apart,
            )
        with daemon:
            while not (ready.exists() and (url := ready.read_text().strip())):
                if daemon.poll() is not None:
                    raise StreamdpError("the daemon did not start")
                time.sleep(0.05)
            yield url
