import numpy as np
import pytest

from streamdp.acoustic.frames import NO_FRAMES
from streamdp.acoustic.templates import unit
from streamdp.language.automaton import LanguageModel, pack
from streamdp.language.network import Network
from streamdp.language.tree import Pronunciation
from streamdp.lattice.paths import best_path
from streamdp.search.interface import StreamStats
from streamdp.search.settings import Settings
from streamdp.search.templates import moves as template_moves
from streamdp.search.templates import search as template_search
from streamdp.search.templates.bank import Cluster, References, Template
from streamdp.search.templates.search import TemplateSearch, garbage_score
from streamdp.search.templates.two_level import PLAIN, Speedups
from tests.search.problems import random_lexicon, random_lm, sentences, unpruned
from tests.search.templates.twin import as_frames, best_sentence, random_clusters, random_rows

LABELS = 4
SETTINGS = unpruned(word_bonus=0.3, garbage_penalty=4.0)


class Problem:
    def __init__(self, seed, longest=2):
        rng = np.random.default_rng(seed)
        self.clusters, self.lm = random_clusters(rng, LABELS), random_lm(rng, 3, order=2)
        self.lexicon = random_lexicon(rng, self.lm, range(1, LABELS + 1), longest)
        count = rng.integers(1, 12)
        self.frames = as_frames(random_rows(rng, count), rng.uniform(-1, 0.6, count))

    def search(self, speedups):
        references = References.of(self.clusters, LABELS)
        search = TemplateSearch(
            references, speedups, Network.build(self.lm, self.lexicon), SETTINGS
        )
        search.step(self.frames, StreamStats())
        return search

    def solution(self, **flags):
        given = self.clusters, self.lm, self.lexicon, SETTINGS, self.frames
        return best_sentence(*given, garbage_score(SETTINGS), **flags)


@pytest.mark.parametrize("seed", range(25))
def test_plain_two_level_dp_finds_the_best_path_and_only_true_ones(seed):
    problem = Problem(seed)
    graph = problem.search(PLAIN).finish()
    score, _ = problem.solution()
    found = sentences(graph)
    assert max(found.values()) == pytest.approx(score, abs=1e-3)
    assert (np.diff(graph.times) > 0).any() and (np.diff(graph.arcs["target"]) >= 0).all()
    for words in sorted(found, key=found.get)[-4:]:
        assert found[words] <= problem.solution(only=words)[0] + 1e-3


@pytest.mark.parametrize("seed", range(25))
def test_the_jump_function_changes_nothing(seed):
    problem = Problem(seed)
    plain, jumped = (problem.search(PLAIN._replace(jump=on)).finish() for on in (False, True))
    assert plain.arcs.tolist() == jumped.arcs.tolist()


@pytest.mark.parametrize("seed", range(25))
def test_one_pass_dp_finds_the_best_path_when_matches_may_have_any_length(seed):
    problem = Problem(seed, longest=1)
    problem.lm.automaton.final_log_prob.base[:] = 0  # A partial has no end of sentence.
    # Only silence can take the last frame, so the best path has left its last word.
    problem.frames += as_frames(np.zeros((1, 6)), 50.0)
    problem.lexicon = [[w for w in ways if w.labels != (LABELS,)] for ways in problem.lexicon]
    hyps = problem.search(PLAIN)._active
    assert hyps["score"].max() == pytest.approx(problem.solution(limited=False)[0], abs=1e-3)


class Voice:
    """Five labels of eight frames, each with two clusters of noisy takes."""

    def __init__(self, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.shapes = unit(rng.normal(size=(7 * 8, 24))).reshape(7, 8, 24)
        clusters = [
            Cluster(self.take(label, 0.05), [self.take(label) for _ in range(3)])
            for label in [*range(1, 6)] * 2
        ]
        self.references = References.of(clusters, 6)

    def take(self, label, noise=0.1):
        places = np.linspace(0, 7, self.rng.integers(7, 11)).round().astype(int)
        rows = self.shapes[label, places] + self.rng.normal(0, noise, (len(places), 24))
        return Template(label, unit(rows.astype(np.float32)))

    def says(self, *labels):
        """0 is a pause of 30 frames, and 6 was never enrolled."""
        parts = [
            as_frames(self.take(label).rows, 0.0) if label else self.pause() for label in labels
        ]
        return sum(parts, NO_FRAMES)

    def pause(self):
        return as_frames(np.zeros((30, 24)), 0.9, speech=False)

    def search(self, speedups, arcs=None, finals=(0.0,)):
        arcs = arcs or [dict.fromkeys(range(6), (-3.0, 0))]
        lm = LanguageModel([*"12345", "[unk]"], pack(arcs, finals), 0)
        network = Network.build(lm, [[Pronunciation((label,))] for label in range(1, 7)])
        return TemplateSearch(self.references, speedups, network, Settings(garbage_penalty=1.0))


def best_words(graph):
    arcs = graph.arcs[best_path(graph)]
    arcs = arcs[arcs["word"] >= 0]
    return list(zip(graph.spell(arcs), arcs["start"].tolist(), arcs["end"].tolist(), strict=True))


@pytest.mark.parametrize("name", [*Speedups._fields, None])
def test_each_speedup_finds_the_words_and_times_that_plain_dp_does(name):
    voice = Voice()
    frames = voice.says(0, 3, 1, 0, 6, 0, 5, 5, 2, 0)
    found = []
    for speedups in (PLAIN, PLAIN._replace(**{name: True}) if name else Speedups()):
        search = voice.search(speedups)
        search.step(frames, StreamStats())
        assert search.partial(NO_FRAMES).stable == 0
        guess = [word for word, _, _ in search.partial(NO_FRAMES).words]
        found.append(best_words(search.finish()))
        assert guess == [word for word, _, _ in found[-1]] == ["3", "1", "[unk]", "5", "5", "2"]
    assert found[0] == found[1] and found[0][0][1] == 30


def test_each_speedup_leaves_work_out():
    voice = Voice()
    frames = voice.says(0, 3, 1, 0, 4, 0)

    def solved(**switches):
        search = voice.search(PLAIN._replace(**switches))
        search.step(frames, StreamStats())
        return search._solve()

    plain = solved()
    assert solved(slope=True).level_count == 5 < plain.level_count
    assert len(solved(silence=True).kept) == len(frames) - 90 + 4 * 6
    improved = solved(clusters=True)._matches.score < plain._matches.score
    assert improved.mean() > 0.3


def test_a_cut_goes_on_in_the_middle_of_a_grammar():
    voice = Voice()
    chain = [{word: (0.0, word + 1)} for word in range(4)] + [{}]
    search = voice.search(Speedups(), chain, [-np.inf] * 4 + [0.0])
    frames = voice.says(1, 0, 2, 3, 4)
    search.step(frames[:-3], StreamStats())
    graph = search.cut(45)
    assert [word for word, _, _ in best_words(graph)] == ["1", "2"]
    search.step(frames[int(graph.times[-1]) :], StreamStats())
    assert [word for word, _, _ in best_words(search.finish())] == ["3", "4"]


def test_a_large_grammar_is_searched_where_one_pass_dp_went(monkeypatch):
    for module in (template_moves, template_search):
        monkeypatch.setattr(module, "NEAR_STATES", 2)
    voice = Voice()
    chain = [dict.fromkeys(range(5), (0.0, state + 1)) for state in range(5)] + [{}]
    search = voice.search(Speedups(), chain, [-np.inf] * 5 + [0.0])
    search.step(voice.says(4, 2, 2, 5, 1), StreamStats())
    assert [word for word, _, _ in best_words(search.finish())] == [*"42251"]
