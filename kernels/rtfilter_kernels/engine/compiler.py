"""Numba's compiler, set up so that only whole kernels are optimised, and its cache."""

import contextlib
import gc
import warnings
from collections.abc import Hashable, Iterator
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# For features of Python and NumPy that our own kernels do not use.
NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "dead_branch_prune",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "inline_overloads",
    "nopython_supported_feature_validation",
    "rewrite_dynamic_raises",
    "dump_parfor_diagnostics",
}


class _HelperLibrary(JITCodeLibrary):
    """A helper is only ever linked into kernels, so it needs neither optimising nor machine code of its own."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Asked of the `codegen`. Kernels touch no Python object, so they need none."""


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Once, not twice: the other time is for pruning reference counts, and kernels have none."""
        manager, passes = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
        manager.run(self._final_module, passes)


class HelperCompiler(Compiler):
    library_class: Any = _HelperLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        if self.state.func_id.modname.startswith("rtfilter_kernels."):
            pipeline.passes = [step for step in pipeline.passes if step[0].name() not in NEEDLESS_PASSES]
        return [pipeline]


class KernelCompiler(HelperCompiler):
    library_class = _KernelLibrary


class Cache(FunctionCache):
    """A kernel's cache on disk, which is keyed on a hash of its sources and survives damaged files or a full disk."""

    def __init__(self, function: Any, sources: str) -> None:
        super().__init__(function)
        self._sources = sources

    def _index_key(self, signature: Any, codegen: Any) -> Hashable:
        return codegen.magic_tuple(), self._sources

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)  # without first loading all that compiling would need
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception as error:
            warn_uncached(error)


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """A compile makes so many objects that looking for garbage among them takes a good part of its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def warn_uncached(reason: object) -> None:
    """Warn, once in a process, that compiled kernels cannot be saved."""
    global _warned_uncached
    if not _warned_uncached:
        _warned_uncached = True
        warnings.warn(
            f"rtfilter cannot save its compiled kernels ({reason}), so every run compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written.",
            RuntimeWarning,
            stacklevel=1,
        )


_warned_uncached = False
