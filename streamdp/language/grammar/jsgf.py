"""JSGF text to rules. No file is read here: an import finds only the grammars in the same text."""

import difflib
from collections.abc import Callable, Iterable
from functools import cache, partial

from streamdp.errors import LimitError, RequestError
from streamdp.language.grammar.jsgf_syntax import Source, Unit, read_units, shortened
from streamdp.language.grammar.rules import Expansion, Reference, Rules, mapped, walk

MAX_GRAMMARS = 100


def parse_jsgf(text: str) -> Rules:
    """The first grammar in the text, with the rules that it takes from those that follow it."""
    source = Source(text, "the grammar")
    units = read_units(source)
    return link([(source, unit) for unit in units])


def any_sequence(phrases: Iterable[str]) -> str:
    """JSGF for one or more of these phrases, in any order. They may hold `[unk]`."""
    escaped = (" ".join(p.split()).replace("\\", "\\\\").replace('"', '\\"') for p in phrases)
    choices = " | ".join(f'"{phrase}"' for phrase in escaped) or "<VOID>"
    return f"#JSGF V1.0;\ngrammar phrases;\npublic <phrases> = ({choices})+;\n"


def link(units: list[tuple[Source, Unit]]) -> Rules:
    """Resolve the rule names of several grammars, of which the first is the main one."""
    source, main = units[0]
    if len(units) > MAX_GRAMMARS:
        raise LimitError(f"{source.origin} holds more grammars than the limit, {MAX_GRAMMARS}")
    if not main.public:
        example = "`public <answer> = yes | no;`"
        raise RequestError(f"{source.origin} has no public rule, such as {example}")
    scopes = _Scopes([unit for _, unit in units])
    bodies = {}
    for source, unit in units:
        names = scopes.resolve(source, unit)
        plain = all(written == name for written, name in names.items())
        for rule, body in unit.bodies.items():
            bodies[scopes.key(unit, rule)] = body if plain else _renamed(body, names)
    return Rules(_reached(bodies, main.public), tuple(main.public))


class _Scopes:
    def __init__(self, units: list[Unit]) -> None:
        self._main = units[0]
        # A grammar's last name will do for it, unless it is another's whole name.
        self._units = {unit.name.rpartition(".")[2]: unit for unit in reversed(units)}
        self._units |= {unit.name: unit for unit in reversed(units)}
        self._public: Callable[[str], frozenset[str]] = cache(
            lambda grammar: frozenset(self._units[grammar].public)
        )

    def key(self, unit: Unit, rule: str) -> str:
        return rule if unit is self._main else f"{unit.name}.{rule}"

    def resolve(self, source: Source, unit: Unit) -> dict[str, str]:
        """The key of each rule name as it is written in `unit`."""
        imported: dict[str, set[str]] = {}
        for name, position in unit.imports.items():
            for rule, key in self._exported(name, partial(source.fault, position)).items():
                imported.setdefault(rule, set()).add(key)
        return {
            name: self._find(name, unit, imported, partial(source.fault, position))
            for name, position in unit.references.items()
        }

    def _find(
        self, name: str, unit: Unit, imported: dict[str, set[str]], fault: Callable[[str], str]
    ) -> str:
        grammar, _, rule = name.rpartition(".")
        if name in unit.bodies:
            return self.key(unit, name)
        if grammar and self._units.get(grammar) is unit and rule in unit.bodies:
            return self.key(unit, rule)
        if grammar and rule != "*":
            return self._exported(name, fault)[rule]
        keys = sorted(imported.get(name, ()))
        if len(keys) == 1:
            return keys[0]
        name = shortened(name)
        if keys:
            raise RequestError(fault(f"<{name}> could be <{keys[0]}> or <{keys[1]}>: write which"))
        known = [shortened(rule) for rule in [*unit.bodies, *imported][:300]]
        nearest = difflib.get_close_matches(name, known, n=1)
        hint = f"; did you mean <{nearest[0]}>?" if nearest else ""
        raise RequestError(fault(f"the rule <{name}> is not defined{hint}"))

    def _exported(self, name: str, fault: Callable[[str], str]) -> dict[str, str]:
        """The rules that `grammar.rule` or `grammar.*` stands for, with their keys."""
        grammar, _, rule = name.rpartition(".")
        if not grammar:
            raise RequestError(fault("an import is written <grammar.rule> or <grammar.*>"))
        if grammar not in self._units:
            raise RequestError(
                fault(
                    f"<{shortened(name)}> needs the grammar `{shortened(grammar)}`. Imports are "
                    "read only beside a local file: append that grammar's text to this one"
                )
            )
        unit = self._units[grammar]
        if rule != "*" and rule not in self._public(grammar):
            state = "public" if rule in unit.bodies else "defined"
            raise RequestError(fault(f"the rule <{shortened(name)}> is not {state}"))
        return {each: self.key(unit, each) for each in (unit.public if rule == "*" else [rule])}


def _renamed(body: Expansion, names: dict[str, str]) -> Expansion:
    return mapped(body, lambda p: Reference(names[p.rule]) if isinstance(p, Reference) else p)


def _reached(bodies: dict[str, Expansion], public: list[str]) -> dict[str, Expansion]:
    reached, waiting = {}, public[::-1]
    while waiting:
        if (rule := waiting.pop()) not in reached:
            reached[rule] = bodies[rule]
            waiting += [part.rule for part in walk(bodies[rule]) if isinstance(part, Reference)]
    return reached
