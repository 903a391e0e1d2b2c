"""What a frame of the HMM search reads, and how a hypothesis moves from state to state."""

from typing import NamedTuple

import numpy as np

from streamdp.kernels.compiling import Floats, Records, as_int, inline, typed_once
from streamdp.language.network import Language, node_at
from streamdp.search.column import Column, Path, offer
from streamdp.search.hmm.copies import Copies, copy_of
from streamdp.search.hmm.fans import Fans


@typed_once
class Topology(NamedTuple):
    fans: Fans
    copies: Copies
    scales: Floats
    """The factor that turns each column's cost into its score."""
    silence_penalty: float
    filler_penalty: float
    dominance_margin: float


class Frame(NamedTuple):
    scores: Floats
    """Each senone's score, which is never above 0."""
    onsets: Floats
    """For each phone, how much worse than the best it would fit the next few frames."""
    beam: float


@inline
def floor_of(column: Column, frame: Frame) -> float:
    return column.tally[0].anchor - frame.beam


@inline
def after_transition(copies: Copies, hyp: Records, log_prob: float) -> Path:
    """The path's `state` is its copy of the tree."""
    copy, acoustic = copy_of(copies, hyp.state, hyp.origin), hyp.acoustic + log_prob
    origin, start = as_int(hyp.origin), as_int(hyp.start)
    return Path(copy, hyp.score + log_prob, np.float64(hyp.lookahead), origin, acoustic, start)


@inline
def is_open(
    column: Column,
    language: Language,
    fans: Fans,
    frame: Frame,
    path: Path,
    node: int,
    here: Records,
    step: Records,
) -> bool:
    """Whether a step from the state `here` stays in the beam, and on the way to some word."""
    gain = np.float64(step.log_prob) + frame.scores[step.senone]
    if path.score + path.lookahead + gain <= floor_of(column, frame):
        return False
    if here.ends_word or step.rights == here.rights:
        return True
    parent = node_at(language, node)
    for child in range(parent.first_child, parent.child_end):
        if fans.rights[step.rights, node_at(language, child).label]:
            return True
    return False


@inline
def take_steps(
    column: Column,
    language: Language,
    fans: Fans,
    frame: Frame,
    path: Path,
    node: int,
    here: Records,
    first: int,
) -> None:
    """Propose the open steps of the state `here`, from the step `first` on."""
    for number in range(first, here.step_end):
        step = fans.steps[number]
        if is_open(column, language, fans, frame, path, node, here, step):
            gain = np.float64(step.log_prob) + frame.scores[step.senone]
            offer(column, path, node, step.target, gain, path.lookahead, column.tally[0].frame + 1)
