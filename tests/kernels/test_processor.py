"""What an ARM system says of its processor."""

from types import SimpleNamespace

import pytest

from streamdp.kernels.processor import arm_features


@pytest.mark.parametrize(
    ("first", "second", "features"),
    [
        (~(1 << 20), ~(1 << 13), ()),
        (1 << 20, 0, ("+dotprod",)),
        (1 << 20, 1 << 13, ("+dotprod", "+i8mm")),
    ],
)
def test_linux_tells_of_dot_products_in_two_words(first, second, features):
    libc = SimpleNamespace(getauxval=lambda entry: {16: first, 26: second}[entry.value])
    assert arm_features("linux", libc) == features


def test_a_feature_that_macos_has_no_name_for_is_absent():
    def sysctlbyname(name, answer, *_):
        if name != b"hw.optional.arm.FEAT_DotProd":
            return -1
        answer[0] = 1
        return 0

    assert arm_features("darwin", SimpleNamespace(sysctlbyname=sysctlbyname)) == ("+dotprod",)
