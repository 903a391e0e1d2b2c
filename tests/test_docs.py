"""Every example in the README and the docs works as pasted, and every link leads somewhere.

A page's blocks run in order, in one Python namespace, in a folder that has only the clone's docs
and test clips. A test daemon stands in for the one at the default address.

    ```python, ```js    are run; the microphone hears a clip
    ```json             must parse, as one value or as one a line
    ```sh               each line is run if it has only `streamdp` and the programs listed here;
                        a command that never ends must have real flags and real files
    ```sh norun         needs the reader's own files or voice, so only its flags are checked
    ```text output      is what the block before it prints, but for decimal fractions
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NamedTuple

import pytest
import soundfile
from typer.testing import CliRunner

from streamdp.cli.app import build_app
from tests.clients.browser import chromium
from tests.clients.pulse import hearing
from tests.daemon import Daemon
from tests.speech import RATE, joined
from tests.support import DATA, ROOT, program

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENDLESS_COMMANDS = {"serve", "mic", "load"}
SCRIPT = "text/javascript"
PROGRAMS = {
    "cat",
    "curl",
    "echo",
    "openssl",
    "fstcompile",
    "fstprint",
    "fstshortestpath",
    "fsttopsort",
}
"""Those that are run beside ours. The others install or deploy something."""


class Block(NamedTuple):
    language: str
    mark: str
    text: str
    line: int


def blocks(markdown):
    fences = r"^( *)```(\w*) *([^\n]*)\n(.*?)^\1```$"
    for fence in re.finditer(fences, markdown, re.MULTILINE | re.DOTALL):
        line = markdown.count("\n", 0, fence.start()) + 1
        yield Block(fence[2], fence[3], textwrap.dedent(fence[4]), line)


class Reader:
    """Tries a page's examples, in the current folder."""

    def __init__(self, daemon, speech):
        self.daemon = daemon
        self.speech = speech
        self.namespace = {"__name__": "__main__"}

    def follow(self, name, markdown):
        printed = None
        for block in blocks(markdown):
            text = block.text.replace("127.0.0.1:2700", f"127.0.0.1:{self.daemon.port}")
            try:
                assert block.mark in ("", "output", "norun")
                if block.mark == "output":
                    assert without_fractions(printed) == without_fractions(text)
                elif block.mark == "norun":
                    for line in shell_lines(text):
                        check_flags(line)
                elif block.language in RUNNERS:
                    printed = RUNNERS[block.language](self, text)
            except Exception as error:
                error.add_note(f"in the example at {name}:{block.line}")
                raise

    def python(self, code):
        if "Microphone(" not in code:
            with redirect_stdout(StringIO()) as printed:
                exec(code, self.namespace)
            return printed.getvalue()
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, env=hearing(self.speech), text=True, timeout=600)

    def javascript(self, code):
        with chromium(microphone=self.speech, loop=True) as browser:
            page = browser.new_page(permissions=["microphone"])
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
        printed = ""
        for line in shell_lines(script):
            check_flags(line)
            commands = simple_commands(line)
            names = {name for name, *_ in commands}
            if not names or not names <= {"streamdp", *PROGRAMS}:
                continue
            if commands[0][0] == "streamdp" and commands[0][1] in ENDLESS_COMMANDS:
                files = re.findall(r"(?<!>) ([\w/-]+\.[a-z]+)\b", line)
                assert all(map(os.path.exists, files)), line
            else:
                for name in names & PROGRAMS:
                    program(name)
                printed += run(line + " --fail-with-body --noproxy '*'" * ("curl" in names))
        return printed


RUNNERS = {
    "python": Reader.python,
    "json": Reader.json,
    "js": Reader.javascript,
    "sh": Reader.shell,
}


def without_fractions(text):
    """Times and confidences differ a little between the two builds of the default model."""
    return re.sub(r"\d+[.,]\d+", "#", text).strip()


def shell_lines(script):
    """Each with its continuations, or its here-document."""
    return re.findall(r"(?m)^.*<<'END'\n(?s:.*?)^END$|^(?:.*\\\n)*.+", script)


def simple_commands(line):
    """The commands of a shell line, each as its words, without variables set before it."""
    line = line.partition("<<")[0].replace("\\\n", " ")
    lexer = shlex.shlex(line, posix=True, punctuation_chars="|&;")
    lexer.whitespace_split = True
    commands = [[]]
    for word in lexer:
        if not word.strip("|&;"):
            commands.append([])
        elif commands[-1] or not re.match(r"\w+=", word):
            commands[-1].append(word)
    return [command for command in commands if command]


def check_flags(line):
    for name, *arguments in simple_commands(line):
        if name == "streamdp":
            parsed = CliRunner().invoke(build_app(), [*arguments, "--help"])
            assert parsed.exit_code == 0, f"{line}\n{parsed.output}"


def run(line):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", line],
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, f"{line}\n{done.stderr}"
    return done.stdout


@pytest.fixture(scope="module")
def daemon():
    with Daemon() as daemon:
        yield daemon


@pytest.fixture
def reader(daemon, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path / "clone" / "tests" / "data")
    shutil.copytree(ROOT / "docs", tmp_path / "clone" / "docs")
    monkeypatch.chdir(tmp_path / "clone")
    speech = tmp_path / "microphone.wav"
    soundfile.write(speech, joined("meeting", 2), RATE)
    return Reader(daemon, speech)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_work(reader, page):
    reader.follow(page.name, page.read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("language", "example"),
    [
        ("python", "open('talk.flac')"),
        ("js", "await Promise.reject(new Error());"),
        ("json", '{"type": …}'),
        ("sh", "X=1 streamdp serve --prot 1  # A flag that does not exist"),
        ("sh", "curl http://127.0.0.1:2700/v1/audio/transcriptions -F audio=@tests/data/text"),
        ("sh", "streamdp decode talk.flac | cat"),
        ("sh", "streamdp serve --token-file tokens.txt"),
        ("text file=names.txt", "Only a command can make a file."),
        ("sh norun", "streamdp decode talk.flac --fromat srt"),
    ],
)
def test_a_broken_example_is_caught(reader, language, example):
    with pytest.raises(Exception, match=r"in the example at page\.md:2"):
        reader.follow("page.md", f"# Title\n  ```{language}\n  {example}\n  ```\n")


def test_a_wrong_output_is_caught(reader):
    with pytest.raises(AssertionError, match=r"in the example at page\.md:4"):
        reader.follow("page.md", "```python\nprint('ten')\n```\n```text output\ntin\n```\n")


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"`(\w+/[\w/.-]*\.(?:py|js|cfg|ya?ml))`", page.read_text(encoding="utf-8"))
    assert [p for p in paths if not ((ROOT / p).exists() or (ROOT / "streamdp" / p).exists())] == []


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
