"""How each part of a model is laid out as arrays in its folder."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamdp.language.automaton import Automaton, LanguageModel
from streamdp.language.lookahead import Lookahead
from streamdp.language.network import Network
from streamdp.language.tree import Tree
from streamdp.models.folder import Arrays, ModelFolder

RESCORING_GROUP = "second_pass"
"""The name under which folders store the rescoring language model. It dates from before there was
a network that hears again, and is the only place where the term does not mean that network."""


def json_array(items: Iterable[Any]) -> np.ndarray:
    return np.frombuffer(json.dumps(list(items), ensure_ascii=False).encode(), np.uint8)


def read_json_array(array: np.ndarray) -> list[Any]:
    return json.loads(array.tobytes())


def lm_arrays(lm: LanguageModel) -> Arrays:
    words = json_array(lm.words)
    return {**lm.automaton._asdict(), "words": words, "start": np.array([lm.start], np.int32)}


def read_lm_arrays(arrays: Arrays) -> LanguageModel:
    automaton = Automaton(*(arrays[name] for name in Automaton._fields))
    return LanguageModel(read_json_array(arrays["words"]), automaton, int(arrays["start"][0]))


def network_groups(lm: LanguageModel, network: Network) -> dict[str, Arrays]:
    tree, table = network.language.tree, network.language.table
    return {"lm": lm_arrays(lm), "tree": tree._asdict(), "lookahead": table._asdict()}


def read_network(folder: ModelFolder, lm: LanguageModel) -> Network:
    tree, table = Tree(**folder.arrays("tree")), Lookahead(**folder.arrays("lookahead"))
    return Network.assemble(lm, tree, table)
