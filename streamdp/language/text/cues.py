"""Takes the spoken text out of subtitles: SubRip, WebVTT, SubViewer and SubStation Alpha."""

import html
import re

_TIME = r"(?:\d+:)?\d\d?:\d\d(?:[.,]\d{1,3})?"
_TIMING = re.compile(
    rf"(?m)^[ \t]*{_TIME}(?:[ \t]*-+>[ \t]*{_TIME}.*|(?<=\.\d{{3}}),{_TIME}[ \t]*)$"
)
_DIALOGUE = re.compile(r"(?m)^Dialogue:(?:[^,\n]*,){9}(.*)")
_STYLE = re.compile(r"<[^<>\n]{0,200}>|\{\\[^{}\n]{0,200}\}")
_NOT_SAID = re.compile(r"\[[^\[\]\n]{0,80}\]|\([A-Z ]{2,80}\)|[♪♫]|^(?:-|>>|[A-Z][A-Z ]{1,30}:)")
"""A sound's description, or the sign or name of a new speaker."""


def spoken_text(text: str) -> str:
    """The cues of subtitles, and any other text as it is. A sentence may run across cues."""
    if "[Events]" in text and (dialogue := _DIALOGUE.findall(text)):
        cues = [re.sub(r"\\[Nnh]", "\n", line) for line in dialogue]
    elif _TIMING.search(text, 0, 5000):
        cues = [_own_lines(block) for block in _TIMING.split(text)[1:]]
    else:
        return text
    said: list[str] = []
    shown: list[str] = []
    for cue in cues:
        lines = [
            _NOT_SAID.sub(" ", html.unescape(_STYLE.sub("", line))) for line in cue.split("\n")
        ]
        lines = [" ".join(line.split()) for line in lines if line.strip()]
        # Rolling captions begin with the line that the cue before ended with.
        said.append(" ".join(lines[lines[:1] == shown[-1:] :]))
        shown = lines or shown
    is_punctuated = 10 * sum(cue.endswith(tuple(".?!。")) for cue in said) >= len(said)
    return (" " if is_punctuated else "\n").join(filter(None, said))


def _own_lines(block: str) -> str:
    """Without the next cue's number or name, and the notes before it."""
    own, gap, _ = block.removeprefix("\n").partition("\n\n")
    return own if gap else re.sub(r"\n\s*\d+\s*\n\Z", "", own)
