"""Which instructions the processor has.

On x86, LLVM lists them all. On ARM it lists no dot products under Linux, and nothing under macOS.
It infers them from the processor's name, which it does not know for a new one or in some virtual
machines. So there the system is asked.
"""

import ctypes
import platform
import sys
from typing import Any, NamedTuple

import numba

_LINUX_BITS = {"dotprod": (16, 20), "i8mm": (26, 13)}
"""The entry of the auxiliary vector (AT_HWCAP or AT_HWCAP2), and the bit in it."""
_MACOS_NAMES = {"dotprod": b"hw.optional.arm.FEAT_DotProd", "i8mm": b"hw.optional.arm.FEAT_I8MM"}


class Processor(NamedTuple):
    is_arm: bool
    features: tuple[str, ...]
    """Its extensions as LLVM names them, such as "+avx2"."""


def arm_features(system: str, libc: Any) -> tuple[str, ...]:
    def has(feature: str) -> bool:
        if system == "darwin":
            answer, size = ctypes.pointer(ctypes.c_int(0)), ctypes.pointer(ctypes.c_size_t(4))
            libc.sysctlbyname(_MACOS_NAMES[feature], answer, size, None, ctypes.c_size_t(0))
            return bool(answer[0])
        entry, bit = _LINUX_BITS[feature]
        return bool(libc.getauxval(ctypes.c_ulong(entry)) >> bit & 1)

    return tuple(f"+{feature}" for feature in _LINUX_BITS if has(feature))


def _unlisted() -> tuple[str, ...]:
    """None are added to a list that the user gave in NUMBA_CPU_FEATURES."""
    is_arm = (sys.platform, platform.machine()) in (("linux", "aarch64"), ("darwin", "arm64"))
    is_given = vars(numba.config)["CPU_FEATURES"] is not None
    return arm_features(sys.platform, ctypes.CDLL(None)) if is_arm and not is_given else ()


_UNLISTED = _unlisted()
"""As a constant, it is part of the fingerprint of each kernel that depends on it."""


def compiled_for(context: Any) -> Processor:
    triple, _, listed = context.codegen().magic_tuple()
    features = *filter(None, listed.split(",")), *_UNLISTED
    return Processor(triple.startswith(("aarch64", "arm64")), features)
