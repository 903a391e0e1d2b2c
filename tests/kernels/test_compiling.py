from typing import NamedTuple

import numpy as np
import pytest

from streamdp.kernels.compiling import (
    allocating_kernel,
    frozen,
    inline,
    kernel,
    typed_once,
    vector_kernel,
)


@typed_once
class Holder(NamedTuple):
    values: np.ndarray


@kernel
def second(holder):
    return holder.values[1]


def test_a_tuple_that_is_typed_once_still_gets_the_kernel_for_its_own_arrays():
    numbers = np.arange(6)
    for values in numbers, numbers / 2, numbers[::3], numbers.astype(np.int32), frozen(numbers):
        holder = Holder(values)
        assert [second(holder), second(holder)] == [values[1]] * 2
        assert second(holder._replace(values=values + 0.25)) == values[1] + 0.25


@inline
def absorbed(x, large):
    return (x + large) - large


@vector_kernel
def reordered(x, large):
    return absorbed(x, large)


@kernel
def in_order(x, large):
    return absorbed(x, large)


def test_a_steps_arithmetic_is_its_callers_whichever_was_compiled_first(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert (reordered(1.0, 1e30), in_order(1.0, 1e30)) == (1.0, 0.0)


@inline
def checked(x):
    if x < 0:
        raise ValueError("negative")
    print("checked", x)
    return x


@allocating_kernel
def checking(x):
    return checked(x)


def test_a_step_can_print_and_raise(capsys):
    assert checking(3) == 3 and capsys.readouterr().out == "checked 3\n"
    with pytest.raises(ValueError, match="negative"):
        checking(-1)
