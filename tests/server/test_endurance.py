"""Small versions of the soak and fuzzing benchmarks."""

import sys

import pytest

from tests.benchmarks.fuzz_messages import fuzz
from tests.benchmarks.soak import churn, descriptors
from tests.daemon import wait_for


def test_damaged_conversations_end_in_a_result_or_one_of_our_errors(daemon):
    outcomes, faults = fuzz(daemon, range(100))
    assert not faults
    assert outcomes["decoded"] and outcomes["bad_request"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_short_and_dropped_streams_leave_nothing_behind(daemon):
    memory, files = churn(daemon, range(35))
    later_memory, _ = churn(daemon, range(35, 140))
    # A stream that was not freed would hold over a megabyte.
    assert later_memory - memory < 50
    wait_for(lambda: descriptors(daemon) <= files)
