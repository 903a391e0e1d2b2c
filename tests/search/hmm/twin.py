"""Random small HMM problems, and their solution by aligning every sentence on its own."""

from typing import NamedTuple

import numpy as np

from streamdp.acoustic.frames import Frames, regular_times
from streamdp.language.automaton import LanguageModel
from streamdp.search.hmm.fans import Inventory
from tests.search.problems import random_lexicon, random_lm

A, SILENCE, B, NOISE, GARBAGE = range(5)
SENONES, NATS_PER_COST = 9, 0.25


class Problem(NamedTuple):
    inventory: Inventory
    lm: LanguageModel
    lexicon: list
    costs: np.ndarray

    @property
    def frames(self):
        count = len(self.costs)
        return Frames(self.costs, regular_times(0, count, 0.01), np.ones(count, np.bool_))


def problem(seed, frames=8, order=None):
    """Half of the triphones are missing, the rest share few senones, and states may be skipped."""
    rng = np.random.default_rng(seed)
    states = 2 + seed % 2
    contexts = [A, SILENCE, B]
    triphones = np.array(np.meshgrid(range(4), [A, B], contexts, contexts)).reshape(4, -1).T
    triphones = triphones[rng.random(len(triphones)) < (0.5, 0.15)[seed % 3 == 0]]
    senones = rng.integers(0, 3, (4 + len(triphones), states)) + 3 * np.arange(states)
    shares = rng.uniform(0.1, 1, (2, states, states + 1))
    shares = np.triu(np.tril(shares, states - 1))
    with np.errstate(divide="ignore"):
        transitions = np.log(shares / shares.sum(axis=2, keepdims=True))
    matrices = rng.integers(0, 2, len(senones))
    inventory = Inventory(senones, matrices, transitions, triphones, [SILENCE, NOISE])
    lm = random_lm(rng, 4, order or 1 + seed % 3)
    lexicon = random_lexicon(rng, lm, [A, B, A, B, GARBAGE] if seed % 4 == 0 else [A, B])
    costs = rng.integers(0, 24, (frames, SENONES + 4)).astype(np.uint8)
    return Problem(inventory, lm, lexicon, costs)


def hmm_of(inventory, position, phone, left, right):
    """Senones and transitions, by pocketsphinx's rule for missing triphones."""
    states = inventory.senones.shape[1]
    if phone == GARBAGE:
        free = np.eye(states, states + 1) + np.eye(states, states + 1, 1)
        return [SENONES] * states, np.where(free, 0, -np.inf)
    listed = {tuple(row): 4 + index for index, row in enumerate(inventory.triphones.tolist())}
    left, right = (side if side in (A, B) else SILENCE for side in (left, right))
    edged = SILENCE if position in (1, 3) else left, SILENCE if position in (2, 3) else right
    keys = [(p, phone, *sides) for sides in [(left, right), edged] for p in (position, 0, 1, 2, 3)]
    found = next((listed[key] for key in keys if key in listed), phone)
    return inventory.senones[found], inventory.transitions[inventory.matrices[found]]


def align(inventory, scores, pronunciations):
    """Viterbi through one chain of HMMs. The last is not left, but could be."""
    placed = [
        ((at == 0) + 2 * (at == len(labels) - 1), phone)
        for labels in pronunciations
        for at, phone in enumerate(labels)
    ]
    phones = [SILENCE, *(phone for _, phone in placed), SILENCE]
    states = inventory.senones.shape[1]
    senones, moves = [], np.full((len(placed) * states, len(placed) * states + 1), -np.inf)
    for at, (position, phone) in enumerate(placed):
        own, transitions = hmm_of(inventory, position, phone, phones[at], phones[at + 2])
        senones += list(own)
        moves[at * states : (at + 1) * states, at * states : (at + 1) * states + 1] = transitions
    best = np.where(np.arange(len(senones)) == 0, scores[0, senones], -np.inf)
    for row in scores[1:]:
        best = (best[:, None] + moves[:, :-1]).max(axis=0) + row[senones]
    return best[moves[:, -1] > -np.inf].max()


def brute_force(problem, settings):
    """Every sentence's best score."""
    scores = -NATS_PER_COST * problem.costs[:, : SENONES + 1].astype(float)
    scores[:, SENONES] = -settings.garbage_penalty
    items = [((), (SILENCE,), -settings.silence_penalty), ((), (NOISE,), -settings.filler_penalty)]
    for word, ways in zip(problem.lm.words, problem.lexicon, strict=True):
        items += [((word,), labels, log_prob + settings.word_bonus) for labels, log_prob in ways]
    best = {}

    def extend(words, pronunciations, weight):
        for word, labels, gain in items:
            said, longer = words + word, [*pronunciations, labels]
            if 2 * sum(map(len, longer)) <= len(scores):  # A phone takes two frames or more.
                score = align(problem.inventory, scores, longer) + weight + gain
                score += settings.lm_weight * problem.lm.log_prob(said)
                best[said] = max(score, best.get(said, -np.inf))
                extend(said, longer, weight + gain)

    extend((), [], 0.0)
    return best
