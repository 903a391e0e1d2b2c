"""How each part of a model is laid out as arrays in its folder."""

import json

import numpy as np

from streamdp.language.automaton import Automaton, LanguageModel
from streamdp.language.lookahead import Lookahead
from streamdp.language.network import Network
from streamdp.language.tree import Tree
from streamdp.models.folder import Arrays, ModelFolder


def lm_arrays(lm: LanguageModel) -> Arrays:
    words = np.frombuffer(json.dumps(list(lm.words), ensure_ascii=False).encode(), np.uint8)
    return {**lm.automaton._asdict(), "words": words, "start": np.array([lm.start], np.int32)}


def read_lm_arrays(arrays: Arrays) -> LanguageModel:
    automaton = Automaton(*(arrays[name] for name in Automaton._fields))
    return LanguageModel(json.loads(arrays["words"].tobytes()), automaton, int(arrays["start"][0]))


def network_groups(lm: LanguageModel, network: Network) -> dict[str, Arrays]:
    tree, table = network.language.tree, network.language.table
    return {"lm": lm_arrays(lm), "tree": tree._asdict(), "lookahead": table._asdict()}


def read_network(folder: ModelFolder, lm: LanguageModel) -> Network:
    tree, table = Tree(**folder.arrays("tree")), Lookahead(**folder.arrays("lookahead"))
    return Network.assemble(lm, tree, table)
