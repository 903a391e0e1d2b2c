"""Compiles a step only as far as its callers need.

Numba would optimise each step and make machine code of it, and then do both again inside every
caller. A step is never run by itself, so here that is done once, in the kernel that Python calls.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class StepCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _StepLibrary(target.codegen(), "step"), *others)
        self.state.targetctx = self.state.targetctx.subtarget(get_executable=_entry_point)


class _StepLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


def _entry_point(library: Any, description: Any, environment: Any) -> Any:
    """Numba only finds a step by this, so any built-in method will do that equals no other."""
    library._ensure_finalized()
    return object().__sizeof__
