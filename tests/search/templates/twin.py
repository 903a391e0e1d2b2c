"""Template matching the slow and obvious way, and random problems to try it on."""

from functools import cache

import numpy as np

from streamdp.acoustic.frames import Frames, regular_times
from streamdp.acoustic.templates import unit
from streamdp.language.automaton import follow
from streamdp.search.templates.bank import NATS, WARP, Cluster, Template

WIDTH = 6


def random_rows(rng, count):
    return unit(rng.normal(size=(count, WIDTH)).astype(np.float32))


def random_clusters(rng, labels):
    """Label 0 is the blank, and has none."""

    def template(label):
        return Template(label, random_rows(rng, rng.integers(1, 5)))

    return [Cluster(Template(1, random_rows(rng, 1)), [])] + [
        Cluster(template(label), [template(label) for _ in range(rng.integers(3))])
        for label in range(1, labels)
    ]


def as_frames(rows, silence, speech=True):
    scores = np.column_stack((rows, np.broadcast_to(silence, len(rows)))).astype(np.float32)
    return Frames(scores, regular_times(0, len(rows), 0.02), np.full(len(rows), speech))


def warped(rows, template):
    """The score of the best path from the first frames of both to the last."""

    @cache
    def best(time, place):
        if time < 0 or place < 0:
            return -np.inf
        here = float(rows[time] @ template[place]) - 1
        if time == 0:
            return here if place == 0 else -np.inf
        steps = [best(time - 1, place - jump) + WARP * (jump != 1) for jump in range(3)]
        return here + max(steps)

    return NATS * best(len(rows) - 1, len(template) - 1)


def best_sentence(clusters, lm, lexicon, settings, frames, garbage, limited=True, only=None):
    """The score and words of the best path, or of the best that says `only`."""
    rows, silence = frames.scores[:, :-1], NATS * (frames.scores[:, -1].astype(float) - 1)
    templates = [each for centre, members in clusters for each in (centre, *members)]

    @cache
    def label_score(label, begin, end):
        if label > max(template.label for template in templates):
            return np.maximum(garbage, silence[begin:end] - 0.05).sum()
        fitting = [
            t for t in templates if t.label == label and (not limited or end - begin <= t.longest)
        ]
        return max((warped(rows[begin:end], t.rows) for t in fitting), default=-np.inf)

    @cache
    def rest(time, state, pending, said):
        """From `time` on, with the labels `pending` of a word that has been paid for."""
        ways = [(-np.inf, ())]
        if time < len(rows):
            score, words = rest(time + 1, state, pending, said)
            ways.append((score + silence[time], words))
        elif not pending and (only is None or said == len(only)):
            ways.append((settings.lm_weight * lm.automaton.final_log_prob[state], ()))
        for end in range(time + 1, len(rows) + 1 if pending else 0):
            score, words = rest(end, state, pending[1:], said)
            ways.append((score + label_score(pending[0], time, end), words))
        for word, name in enumerate([] if pending or time == len(rows) else lm.words):
            for labels, log_prob in lexicon[word] * (only is None or only[said:][:1] == (name,)):
                weight, after = follow(lm.automaton, state, word)
                score, words = rest(time, after, labels, said + (only is not None))
                weight = settings.lm_weight * weight + settings.word_bonus + log_prob
                ways.append((score + weight, (name, *words)))
        return max(ways)

    return rest(0, lm.start, (), 0)
