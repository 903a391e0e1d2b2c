"""The model definition, `mdef`: which senones and transitions each phone has in each context."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamdp.acoustic.sphinx.binary import Cursor
from streamdp.errors import ModelError
from streamdp.kernels.compiling import Longs
from streamdp.system.textfile import to_utf8

MAX_PHONES = 255
MAX_STATES = 8

_POSITIONS = {"i": 0, "b": 1, "e": 2, "s": 3}
_PHONE = [("sequence", "i4"), ("matrix", "i4"), ("context", "u1", 4)]


class Definition(NamedTuple):
    phones: list[str]
    fillers: list[int]
    """The phones that are not speech."""
    senone_count: int
    triphones: Longs
    """[triphones, 4]: position (inside a word, first, last, alone), base, left and right phone."""
    senones: Longs
    """[phones + triphones, states]"""
    matrices: Longs
    """[phones + triphones]"""


def read_definition(path: Path) -> Definition:
    file = Cursor(path)
    found = _from_binary(file) if file.data[:4] in (b"BMDF", b"FDMB") else _from_text(file)
    if len(found.phones) > MAX_PHONES or found.senones.shape[1] > MAX_STATES:
        raise ModelError(
            f"{path} has {len(found.phones)} phones of {found.senones.shape[1]} states; "
            f"the limits are {MAX_PHONES} and {MAX_STATES}"
        )
    if len(set(found.phones)) < len(found.phones):
        raise file.damaged("it lists a phone twice")
    if (found.triphones >= [len(_POSITIONS), *[len(found.phones)] * 3]).any():
        raise file.damaged("a triphone has an unknown phone or position")
    if found.senones.min() < 0 or found.senones.max() >= found.senone_count:
        raise file.damaged(f"it uses senones beyond its {found.senone_count}")
    if found.matrices.min() < 0:
        raise file.damaged("it uses a transition matrix with a negative number")
    return found


def _from_binary(file: Cursor) -> Definition:
    file.at, file.order = 4, "<" if file.data.startswith(b"BMDF") else ">"
    if (version := file.integer()) != 1:
        raise ModelError(f"{file.path} has version {version}; only version 1 is supported")
    file.take("u1", file.integer())  # A description of the format.
    bases, total, states, _, senones, _, sequences, _, nodes, _ = file.take("i4", 10).tolist()
    if states == 0:
        raise ModelError(f"{file.path}: phones with different numbers of states are not supported")
    if not 0 < bases <= total or min(states, sequences) < 1:
        raise file.damaged("its sizes contradict each other")
    names = file.data[file.at :].split(b"\0", bases)[:bases]
    file.take("u1", -(-(sum(map(len, names)) + bases) // 4) * 4)
    file.take("i8", nodes)  # An index of the triphones.
    phones = file.take(_PHONE, total)
    if file.integer() != sequences * states:
        raise file.damaged("its sizes contradict each other")
    table = file.take("u2", sequences * states).reshape(sequences, states)
    file.expect_end()
    if phones["sequence"].min() < 0 or phones["sequence"].max() >= sequences:
        raise file.damaged("a phone has an unknown sequence of senones")
    return Definition(
        [name.decode(errors="replace") for name in names],
        np.flatnonzero(phones["context"][:bases, 0]).tolist(),
        senones,
        phones["context"][bases:].astype(np.int64),
        table[phones["sequence"]].astype(np.int64),
        phones["matrix"].astype(np.int64),
    )


def _from_text(file: Cursor) -> Definition:
    lines = to_utf8(file.data, file.path).decode().split("\n")
    rows = [(number, line.split()) for number, line in enumerate(lines, 1)]
    rows = [(number, row) for number, row in rows if row and not row[0].startswith("#")]
    if len(rows) < 8 or rows[0][1] != ["0.3"]:
        raise file.damaged("it is neither a binary model definition nor a text one of version 0.3")
    try:
        stated = {name: int(count) for _, (count, name) in rows[1:7]}
        bases, triphones, senones = (stated[n] for n in ("n_base", "n_tri", "n_tied_state"))
    except (ValueError, KeyError):
        raise file.damaged("the counts at its top cannot be read") from None
    rows = rows[7:]
    if len(rows) != bases + triphones or not 0 < bases <= len(rows):
        raise file.damaged(f"it has {len(rows)} phones, and promises {bases} + {triphones}")
    names = [row[0] for _, row in rows[:bases]]
    labels = {name: label for label, name in enumerate(names)}
    contexts, numbers = [], np.zeros((len(rows), max(len(rows[0][1]) - 6, 2)), np.int64)
    for index, (number, row) in enumerate(rows):
        try:
            if row[-1] != "N" or len(row) - 6 != numbers.shape[1]:
                raise ValueError
            numbers[index] = list(map(int, row[5:-1]))
            if index >= bases:
                contexts.append([_POSITIONS[row[3]], *(labels[name] for name in row[:3])])
        except (ValueError, KeyError, OverflowError):
            raise ModelError(
                f"{file.path}, line {number}: expected a known phone, its context, an attribute, "
                "a matrix, as many senones as the other phones have, and N"
            ) from None
    fillers = [label for label, (_, row) in enumerate(rows[:bases]) if row[4] == "filler"]
    table = np.array(contexts, np.int64).reshape(-1, 4)
    return Definition(names, fillers, senones, table, numbers[:, 1:], numbers[:, 0])
