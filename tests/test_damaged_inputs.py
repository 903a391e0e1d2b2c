import pytest

from tests.benchmarks.fuzz_inputs import READERS, fuzz


@pytest.mark.parametrize("reader", READERS)
def test_random_damage_gives_only_our_own_errors(reader, tmp_path):
    refused, _, faults = fuzz(reader, tmp_path, rounds=100)
    assert not faults, faults[0]
    assert 0 < refused < 100
