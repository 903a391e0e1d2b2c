"""Tells the formats of other tools from ours, so that their text is never taken for sentences."""

import re

from streamdp.errors import RequestError

_LEADING_CHARACTERS = 5000
_LINE = r"(?m)^[ \t]*"
_FORMATS = {
    "an SRGS grammar in XML": r"(?i)<grammar\s[^<>]*=|<grammar>\s*<|<rule\s+id\s*=",
    "XML": r"\A\s*<(\?xml|!DOCTYPE)\s",
    "an SRGS grammar in ABNF": _LINE + r"(#ABNF\b|root\s+\$\w+\s*;|public\s+\$\w+\s*=)",
    "a grammar for HTK, or in SRGS's ABNF": _LINE + r"\$[^\W\d]\w*\s*=",
    "a Sphinx finite-state grammar (FSG)": _LINE + r"FSG_BEGIN\b",
    "a grammar in BNF, such as GBNF": _LINE + r"(<[^<>\n]+>|[\w-]+)\s*::=",
    "a grammar in EBNF or Lark": _LINE + r"""\??[\w-]+[ \t]*[:=][ \t(\[]*["'][^\n]*["'].*[|;]""",
    "a grammar for NLTK": _LINE + r"[A-Z]\w* -> ([A-Z]+ [A-Z]+\b|['\"])",
    "a grammar for Julius": _LINE + r"(S\s*:\s*NS_B\b|%\s*NS_B\b)",
    "an ARPA language model, which `model build --lm` takes": _LINE + r"\\data\\",
    "an HTK word network (SLF)": _LINE + r"N=\d+\s+L=\d+",
    "an automaton in OpenFst's text form": r"\A\s*(\d+[ \t]+\d+[ \t]+[^\s\d].*\n)+\d+"
    r"([ \t]+[\d.]+)?[ \t]*(\n|\Z)",
    "a Rhasspy sentences.ini": r"\A(\s*#.*\n)*\s*\[[A-Z][a-z]\w*\][ \t]*\n",
    "YAML, such as Home Assistant's or Rasa's": r"(?m)^[ \t]*\w+:[ \t]*\n[ \t]*- \S",
    "an Amazon Transcribe vocabulary table": r"\A\s*(?=.*\bPhrase\b).*\b(DisplayAs|SoundsLike)\b",
    "a JSON object": r'\A\s*\{\s*"[^"\n]*"\s*:',
}


def foreign_format(text: str) -> str | None:
    """What the text is, if it is in a format that neither grammars nor phrase lists take."""
    start = text[:_LEADING_CHARACTERS]
    return next((name for name, pattern in _FORMATS.items() if re.search(pattern, start)), None)


def check_not_foreign(text: str, name: str) -> None:
    if kind := foreign_format(text):
        raise RequestError(
            f"{name} is {kind}. Write a grammar in JSGF, as in `public <answer> = yes | no;`, or "
            "as one sentence a line"
        )
