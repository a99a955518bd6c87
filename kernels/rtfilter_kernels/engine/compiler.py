"""Numba's compiler, set up so that only whole kernels are optimised, and its cache."""

import contextlib
import functools
import gc
import hashlib
from collections.abc import Hashable, Iterator
from pathlib import Path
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
    """Made to notice an edit to any kernel file, and to survive a damaged or full disk."""

    def _index_key(self, signature: Any, codegen: Any) -> Hashable:
        return codegen.magic_tuple(), _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)  # without first loading all that compiling would need
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, result)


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


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@functools.cache
def _source_digest() -> str:
    return digest(b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
