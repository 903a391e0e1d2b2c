"""Admission, against a model of a worker on a clock of our own."""

import random
from dataclasses import dataclass
from unittest.mock import Mock

import pytest

from streamdp.acoustic.conformer import speech
from streamdp.acoustic.voice import scorer
from streamdp.server.decoding.admission import Admission, Cost
from streamdp.server.decoding.catalogue import Catalogue
from streamdp.server.settings import Settings

COST = 1 / 64
"""Of a stream on a full worker, so a core carries 64."""
NETWORK_SHARE = 0.1
REFUSAL_SECONDS = 0.0008
TICK = 0.25


@dataclass
class Run:
    refusals: int = 0
    playing: float = 0.0
    """The mean, after the callers have all begun."""
    worst_lag: float = 0.0


class Worker:
    """Its costs have the shape that was measured: they rise as it empties, and refusals take time.

    It never thins out partials, so it falls behind sooner than a real one.
    """

    def __init__(self, *, idle_ratio=1.45):
        self.admission, self._idle_ratio = Admission(), idle_ratio
        self.admission.expect(COST)
        self._random = random.Random(1)

    def play(self, callers, seconds=30, *, cost=COST, core=1.0):
        """As `streamdp load` does: callers begin within 2 seconds, and retry after one."""
        admission, run, backlog = self.admission, Run(), 0.0
        calls, waiting = [], [2 * n / callers for n in range(callers)]
        for tick in range(round(seconds / TICK)):
            now, refusals = tick * TICK, run.refusals
            waiting += [now for end, _ in calls if end <= now]
            calls = [call for call in calls if call[0] > now]
            admission.count(len(calls))
            due, waiting = [t for t in waiting if t <= now], [t for t in waiting if t > now]
            for _ in due:
                if admission.has_room:
                    length, hardness = self._random.uniform(3, 12), self._random.uniform(0.8, 1.2)
                    calls.append((now + length, hardness * cost))
                    admission.count(len(calls))
                else:
                    admission.refused()
                    run.refusals += 1
                    waiting.append(now + 1)
            need = sum(call_cost for _, call_cost in calls)
            need *= 1 + (self._idle_ratio - 1) * max(1 - need / core, 0) ** 2
            refusing = (run.refusals - refusals) * REFUSAL_SECONDS
            backlog += need * TICK
            done = min(backlog, core * TICK - refusing)
            backlog -= done
            decoding, network = (1 - NETWORK_SHARE) * done, NETWORK_SHARE * done + refusing
            admission.spent(decoding, (decoding + network) / core, is_live=True)
            admission.served(len(calls) * done / need if need else 0, backlog / core)
            admission.update(TICK, network)
            run.playing += len(calls) * TICK / (seconds - 2) if now >= 2 else 0
            run.worst_lag = max(run.worst_lag, backlog / core)
        admission.count(0)
        return run


@pytest.mark.parametrize("before", [0, 6, 58, 128, 256])
def test_nine_tenths_of_what_a_core_carries_is_let_in_whatever_came_before(before):
    worker = Worker()
    worker.play(before)
    run = worker.play(58)
    assert (run.refusals, run.worst_lag) == (0, 0)


@pytest.mark.parametrize("before", [0, 6, 128])
@pytest.mark.parametrize("idle_ratio", [1, 1.45])
def test_an_overload_fills_the_core_and_nobody_falls_behind(before, idle_ratio):
    worker = Worker(idle_ratio=idle_ratio)
    worker.play(before)
    run = worker.play(128, 120)
    assert run.playing > 56 and run.worst_lag < 0.15


@pytest.mark.parametrize(("cost", "core"), [(2.5 * COST, 1), (COST, 0.5), (COST / 2, 1)])
def test_costlier_or_cheaper_streams_and_half_a_core_are_learned(cost, core):
    worker, carried = Worker(), core / cost
    worker.play(round(0.7 * carried), 60, cost=cost, core=core)
    run = worker.play(round(2 * carried), 120, cost=cost, core=core)
    assert run.playing > 0.8 * carried and run.worst_lag < 0.3


def test_a_few_costly_streams_warn_of_what_a_burst_of_them_will_need():
    worker = Worker()
    worker.play(6, 120, cost=1.6 * COST)
    assert worker.play(128, cost=1.6 * COST).worst_lag < 0.15


def filled(admission):
    while admission.has_room:
        admission.count(admission.live_streams + 1)
    return admission.live_streams


def run(admission, seconds, *, live=0.0, files=0.0, wait=0.0):
    for _ in range(seconds):
        admission.spent(live, live, is_live=True)
        admission.spent(files, files, is_live=False)
        admission.served(admission.live_streams, wait)
        admission.update(1, network_seconds=0)


@pytest.fixture
def admission():
    admission = Admission()
    admission.expect(COST)
    return admission


def test_a_burst_is_cut_off_before_anything_is_measured(admission):
    assert filled(admission) == 61


def test_a_few_costly_streams_do_not_get_the_next_burst_refused(admission):
    admission.count(4)
    run(admission, 600, live=0.8)
    admission.count(0)
    assert filled(admission) == 20


def test_files_do_not_count_as_load(admission):
    admission.count(10)
    run(admission, 30, live=0.1, files=0.9)
    assert admission.has_room


def test_lag_closes_the_door_until_it_passes(admission):
    admission.count(10)
    run(admission, 3, live=0.1, wait=0.5)
    assert not admission.has_room
    run(admission, 3, live=0.1)
    assert admission.has_room


def test_the_second_pass_is_charged_before_it_has_run_and_then_by_what_it_takes():
    admission = Admission()
    cost = Cost("small", 0.03, 0.01)
    assert admission.revision_charge(1.0, 0.0, cost) > 0.01
    for _ in range(4000):
        admission.revision_charge(5.0, 0.0, cost)
        assert admission.revision_charge(0.0, 0.1, cost) == 0
    assert admission.revision_charge(1.0, 0.0, cost) == pytest.approx(1.6 * 0.02, rel=0.01)
    assert admission.revision_charge(1.0, 0.0, Cost("large", 0.1, 0.08, 1)) > 0.079


def test_a_first_burst_of_a_costlier_model_is_cut_off_by_its_own_cost(admission):
    weight, admitted = admission.weight_of(Cost("large", 8 * COST, 0.0)), 0
    for _ in range(30):
        admission.count(admitted + 1, admitted * weight + 1)
        admitted += admission.reweigh(weight)
    assert admitted == 7


def test_a_cheap_upload_on_an_idle_worker_weighs_nothing(admission):
    assert admission.reweigh(0.4) and admission.load == 0


def test_a_slow_core_does_not_always_take_four_streams():
    admission = Admission()
    admission.expect(0.4)
    assert filled(admission) == 2


def test_a_late_queue_of_heavy_work_closes_the_door_until_it_passes(admission):
    admission.count(10)
    for _ in range(3):
        admission.queued(1.0)
        run(admission, 1, live=0.1)
    assert not admission.has_room
    run(admission, 3, live=0.1)
    assert admission.has_room


def test_the_trial_never_lets_the_acoustic_model_rest(recognizer, monkeypatch):
    catalogue = Catalogue(Settings())
    catalogue._models["default"] = recognizer._model
    for module, name in (speech, "run"), (scorer, "gate"):  # The second is called for every block.
        monkeypatch.setattr(module, name, Mock(wraps=getattr(module, name)))
    assert catalogue.stream_cost() > 0
    assert speech.run.call_count == scorer.gate.call_count > 10
