"""Every example in the README and the docs works.

A page's blocks run in order, in one folder that holds talk.flac and talk.wav, and in one Python
namespace. A test daemon stands in for every address.

    ```python, ```js    are run; the microphone hears a clip
    ```json             must parse, as one value or as one a line
    ```sh               each `streamdp` command must have real flags, and is run unless it never
                        ends; it may fail only for want of a file that the reader would bring;
                        a `curl` to the daemon is run too, and must succeed
    ```any file=NAME    is also written to that file, for the blocks that follow
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pytest
import soundfile
from typer.testing import CliRunner

from streamdp.cli.app import build_app
from streamdp_client.connection import Connection
from tests.clients.browser import chromium
from tests.clients.pulse import play, sound_system
from tests.daemon import Daemon
from tests.support import DATA, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENDLESS_COMMANDS = {"serve", "mic", "load"}
SCRIPT = "text/javascript"
NO_SUCH_FILE = r"(?i)no such|not exist|not found|there is no|not a (model )?folder|cannot read"
FILTERS = {"cat", "cut", "echo", "grep", "head", "jq", "sort", "sox", "tail", "tee", "wc"}
"""Programs that may be run beside ours."""
REDIRECT = """
from streamdp_client.address import Address
from streamdp_client.connection import Connection
Connection.open = lambda _, open=Connection.open: open(Address("{url}/v1/stream", None, None))
"""


class Block(NamedTuple):
    language: str
    file: str | None
    text: str
    line: int


def blocks(markdown):
    fences = r"^( *)```(\w*)(?: +file=(\S+))?[^\n]*\n(.*?)^\1```$"
    for fence in re.finditer(fences, markdown, re.MULTILINE | re.DOTALL):
        line = markdown.count("\n", 0, fence.start()) + 1
        yield Block(fence[2], fence[3], textwrap.dedent(fence[4]), line)


class Reader:
    """Tries a page's examples, in the current folder."""

    def __init__(self, daemon):
        self.daemon = daemon
        self.namespace = {"__name__": "__main__"}

    def follow(self, name, markdown):
        for block in blocks(markdown):
            text = re.sub(
                r"(127\.0\.0\.1|localhost):2700", f"127.0.0.1:{self.daemon.port}", block.text
            )
            text = text.replace("127.0.0.1:10300", f"127.0.0.1:{self.daemon.wyoming_port}")
            if block.file:
                Path(block.file).parent.mkdir(parents=True, exist_ok=True)
                Path(block.file).write_text(text, encoding="utf-8")
            try:
                if block.language in RUNNERS:
                    RUNNERS[block.language](self, text)
            except Exception as error:
                error.add_note(f"in the example at {name}:{block.line}")
                raise

    def python(self, code):
        code = REDIRECT.format(url=self.daemon.url) + code
        if "Microphone(" not in code:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(Connection, "open", vars(Connection)["open"])  # To have it restored.
                exec(code, self.namespace)
            return
        # PortAudio reads its settings only once, so this needs a process of its own.
        with (
            sound_system() as environment,
            subprocess.Popen([sys.executable, "-c", code], env=environment) as example,
        ):
            for _ in range(20):
                if example.poll() is None:
                    play("talk.wav", environment)
                    with suppress(subprocess.TimeoutExpired):
                        example.wait(2)  # A pause, to end the sentence.
            example.kill()
        assert example.returncode == 0

    def javascript(self, code):
        with chromium(microphone=Path("talk.wav").absolute()) as browser:
            page = browser.new_page(permissions=["microphone"])
            page.route("**/talk.*", lambda route: route.fulfill(path=Path(route.request.url).name))
            page.route("**/example.js", lambda route: route.fulfill(body=code, content_type=SCRIPT))
            page.goto(self.daemon.http)
            page.evaluate("""Promise.race([
              import("./example.js").then(() => {}),
              new Promise((_, reject) => setTimeout(reject, 120000, "the example never ends")),
            ])""")

    def json(self, text):
        try:
            json.loads(text)
        except ValueError:
            for line in filter(str.strip, text.splitlines()):
                json.loads(line)

    def shell(self, script):
        for line in script.replace("\\\n", " ").splitlines():
            line = line.removeprefix("$ ")
            if line.startswith(f"curl {self.daemon.http}/"):
                self.run(f"{line} --fail-with-body --noproxy '*'", [])
            if not re.search(r"\bstreamdp ", line):
                continue
            commands = simple_commands(line)
            ours = [command[1:] for command in commands if command[0] == "streamdp"]
            for arguments in ours:
                parsed = CliRunner().invoke(build_app(), [*arguments, "--help"])
                assert parsed.exit_code == 0, f"{line}\n{parsed.output}"
            if ours and self.can_run(line, commands):
                self.run(line, [argument for command in commands for argument in command[1:]])

    def can_run(self, line, commands):
        addresses = re.findall(r"(?:--url[ =](?:\w+://)?|\w+://)([^/\s]+)", line)
        return all(address == f"127.0.0.1:{self.daemon.port}" for address in addresses) and all(
            arguments[0] not in ENDLESS_COMMANDS
            if name == "streamdp"
            else name in FILTERS and shutil.which(name)
            for name, *arguments in commands
        )

    def run(self, line, arguments):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line],
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=600,
        )
        names = (argument.rpartition("=")[2].rstrip("/") for argument in arguments)
        wants_file = any(name in done.stderr and not Path(name).exists() for name in names)
        excused = wants_file and re.search(NO_SUCH_FILE, done.stderr)
        assert "Traceback" not in done.stderr, f"{line}\n{done.stderr}"
        assert done.returncode == 0 or excused, f"{line}\n{done.stderr}"


RUNNERS = {
    "python": Reader.python,
    "json": Reader.json,
    **dict.fromkeys(["js", "javascript"], Reader.javascript),
    **dict.fromkeys(["sh", "bash", "shell", "console"], Reader.shell),
}


def simple_commands(line):
    """The commands of a shell line, each as its words, without variables set before it."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars="|&;")
    lexer.whitespace_split = True
    commands = [[]]
    for word in lexer:
        if not word.strip("|&;"):
            commands.append([])
        elif commands[-1] or not re.match(r"\w+=", word):
            commands[-1].append(word)
    return [command for command in commands if command]


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--wyoming-port", 0) as daemon:
        yield daemon


@pytest.fixture
def reader(daemon, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "meeting.flac", "talk.flac")
    soundfile.write("talk.wav", *soundfile.read("talk.flac", dtype="int16"))
    return Reader(daemon)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work(reader, page):
    reader.follow(page.name, page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("language", "example"),
    [
        ("python", "import streamdp_client; streamdp_client.Client().transcribe('talk.mp3')"),
        ("js", "await Promise.reject(new Error());"),
        ("json", '{"type": …}'),
        ("sh", "X=1 streamdp serve --prot 1  # A flag that does not exist"),
        ("sh", "curl http://127.0.0.1:2700/v1/audio/transcriptions -F audio=@talk.flac"),
        ("sh", "streamdp decode talk.flac --latency slow | cat"),
    ],
)
def test_a_broken_example_is_caught(reader, language, example):
    with pytest.raises(Exception, match=r"in the example at page\.md:2"):
        reader.follow("page.md", f"# Title\n  ```{language}\n  {example}\n  ```\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), f"{page.name} links to {target}"
        if anchor and path.suffix == ".md":
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            anchors = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in anchors, f"{page.name} links to {target}#{anchor}"
