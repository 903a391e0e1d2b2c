"""Pace and the order of service, on a clock of our own."""

import queue
import threading

import pytest

from streamdp.server.decoding.pace import Pace
from streamdp.server.decoding.scheduler import Scheduler
from tests.server.line import Line, pieces, speech


def play(pace, start, seconds, *, speed, message=0.1, wait=0.0):
    """Messages arrive at `speed` times real time, and each is done `wait` after the last one."""
    for index in range(1, round(seconds / message) + 1):
        arrival = start + index * message / speed
        pace.took(arrival, idle_since=arrival - message / speed + wait)
        pace.decoded(message)
    return arrival


@pytest.mark.parametrize("message", [0.02, 0.1, 1.0, 4.0])
def test_a_microphone_is_live_whatever_its_message_size(message):
    pace = Pace(0)
    play(pace, 0, 60, speed=1, message=message)
    assert pace.is_live


def test_a_microphone_stays_live_when_the_server_or_the_network_falls_behind():
    pace = Pace(0)
    now = play(pace, 0, 30, speed=1, wait=5)
    play(pace, now + 3, 3, speed=1000)
    assert pace.is_live


@pytest.mark.parametrize("speed", [2, 1000])
def test_a_fast_client_is_a_file_even_when_we_slow_it_down(speed):
    pace = Pace(0)
    now = play(pace, 0, 5, speed=speed)
    assert not pace.is_live
    play(pace, now, 60, speed=0.5, wait=10)
    assert not pace.is_live


@pytest.mark.parametrize(("cpu_seconds", "is_live"), [(0.04, True), (0.06, False)])
def test_a_stream_that_needs_over_half_a_core_gets_only_what_is_spare(cpu_seconds, is_live):
    pace = Pace(0)
    for tenth in range(1, 300):
        pace.took(tenth / 10, idle_since=tenth / 10)
        pace.spent(cpu_seconds)
    assert pace.is_live == is_live


def test_a_resumed_stream_goes_before_old_files_and_is_soon_live_again():
    file, resumed = Pace(0), Pace(0)
    play(file, 0, 600, speed=1000)
    now = play(resumed, 0, 20, speed=1000)
    assert Pace(0).rank(1e6) < resumed.rank(now) < file.rank(0)
    play(resumed, now, 5, speed=1)
    assert resumed.is_live


def flushed(puppet, line, cpu_seconds=0.0):
    """Whether any slice of a flush was done on the thread of low priority."""
    before = puppet.heavy_slices
    puppet.slow_next_slice(cpu_seconds)
    line.send({"type": "flush"}).until("final")
    return puppet.heavy_slices > before


def test_one_long_slice_does_not_cost_a_stream_its_thread(impatient):
    line = Line(impatient).start()
    line.until("ready")
    flushed(impatient, line, 0.1)
    assert not flushed(impatient, line)


def test_a_stream_has_the_thread_of_low_priority_only_while_its_slices_are_long(impatient):
    line = Line(impatient).start()
    line.until("ready")
    for _ in range(3):
        flushed(impatient, line, 0.1)
    assert flushed(impatient, line)
    for _ in range(4):
        impatient.skip(2)
        flushed(impatient, line)
    assert not flushed(impatient, line)


@pytest.mark.parametrize("ending", ["end", "flush"])
def test_a_live_stream_stays_live_through_the_work_that_its_final_needs(impatient, ending):
    def live_finals():
        return impatient.metric("final_latency_seconds_count", pace="live")

    line, before = Line(impatient).start(), live_finals()
    line.until("ready")
    for second in pieces(speech("forward")[:64_000], 32_000):
        impatient.skip(1)
        line.send(second)
    impatient.skip(0)
    impatient.slow_next_slice(0.7)
    line.send({"type": ending}).until("final")
    assert live_finals() == before + 1


def test_time_that_a_stream_has_saved_pays_for_only_a_few_seconds_of_work():
    pace = Pace(0)
    play(pace, 0, 600, speed=1)
    pace.spent(2.9)
    assert pace.is_live
    pace.spent(0.2)
    assert not pace.is_live


class Task:
    is_heavy = False

    def __init__(self, name, rank, slices, served, long_job=None):
        self.name, self.order, self.slices = name, rank, slices
        self.served, self.long_job = served, long_job

    @property
    def has_work(self):
        return self.slices > 0

    def rank(self):
        return self.order, 0

    def work(self):
        self.slices -= 1
        self.served.put(self.name)
        long_job, self.long_job = self.long_job, None
        return long_job


def test_the_urgent_go_first_equals_take_turns_and_a_long_job_holds_up_only_its_own():
    scheduler, served, compiled = Scheduler(), queue.SimpleQueue(), threading.Event()
    tasks = [Task("x", 2, 2, served), Task("y", 2, 2, served), Task("m", 1, 2, served)]
    for task in [*tasks, *tasks, Task("g", 0, 2, served, compiled.wait)]:
        scheduler.wake(task)
    scheduler.start()
    assert "".join(served.get(timeout=60) for _ in range(7)) == "gmmxyxy"
    compiled.set()
    assert served.get(timeout=60) == "g"


def test_a_task_that_waits_with_heavy_work_moves_up_when_its_input_comes():
    scheduler, served = Scheduler(), queue.SimpleQueue()
    first, second = Task("x", 1, 2, served), Task("y", 2, 2, served)
    scheduler.wake(first)
    scheduler.wake(second)
    second.order = 0
    scheduler.wake(second)
    scheduler.start()
    assert "".join(served.get(timeout=60) for _ in range(4)) == "yyxx"


def test_a_heavy_task_in_the_middle_of_its_slice_holds_up_no_other():
    scheduler, served, let_go = Scheduler(), queue.SimpleQueue(), threading.Event()

    class Heavy(Task):
        is_heavy = True

        def work(self):
            super().work()
            let_go.wait(60)

    scheduler.start()
    scheduler.wake(Heavy("h", 0, 2, served))
    assert served.get(timeout=60) == "h"
    scheduler.wake(Task("x", 1, 3, served))
    assert "".join(served.get(timeout=60) for _ in range(3)) == "xxx"
    let_go.set()
    assert served.get(timeout=60) == "h"
