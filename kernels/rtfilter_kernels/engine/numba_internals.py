"""Everything that rtfilter takes from `numba.core`, or otherwise from outside Numba's public interface.

Any release of Numba may change these parts. They are of two kinds:

- The required parts, without which no kernel compiles. `jit.py` tests them before it first compiles a kernel, and
  a failure is an error that names the installed version.
- The shortcuts and the disk cache, which only save compile time. Each switches off where it does not fit.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import llvmlite
import numba
import numpy as np
from numba import extending

OLDEST_TESTED = (0, 62)  # pyproject.toml asks for the same
NEWEST_TESTED = (0, 68)
_INSTALLED = tuple(int(part) for part in numba.__version__.split(".")[:2] if part.isdigit())


def unsupported_message(cause: object) -> str:
    """Return the text of the error for a Numba that rtfilter cannot work with."""
    oldest, newest = (".".join(map(str, version)) for version in (OLDEST_TESTED, NEWEST_TESTED))
    return (
        f"rtfilter does not work with the installed Numba {numba.__version__} (llvmlite {llvmlite.__version__}). "
        f"It is tested with Numba {oldest} to {newest}: upgrade rtfilter, or run pip install 'numba=={newest}.*'. "
        f"The cause: {cause}"
    )


# The required parts.


@contextlib.contextmanager
def _required_at_import() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ImportError(unsupported_message(error)) from error


with _required_at_import():
    from numba.core import cgutils, codegen, config
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.typing import templates

    compiler_lock = global_compiler_lock
    BYTE_POINTER = cgutils.voidptr_t
    stack_variable = cgutils.alloca_once
    unpack_tuple = cgutils.unpack_tuple
    declare_function = cgutils.get_or_insert_function
    # Those of the CPU that Numba compiles for, each as "+name" or "-name".
    CPU_FEATURES = (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")


def struct_fields(context: Any, builder: Any, struct_type: Any, value: Any = None) -> Any:
    """Return an object whose attributes read and write the fields of a copy of a struct, or of a new one."""
    return cgutils.create_struct_proxy(struct_type)(context, builder, value)


def struct_value(fields: Any) -> Any:
    """Return the LLVM value of the struct that `struct_fields` gave access to."""
    return fields._getvalue()


@_required_at_import()
def type_function(function: Any, signature_for: Callable[..., Any]) -> None:
    """Let kernels call a Python function or operator wherever `signature_for(*argument types)` is not None."""

    class Template(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_for(*arguments)

    templates.infer_global(function)(Template)


@_required_at_import()
def type_attribute(owner: type, name: str, attribute_type: Any) -> None:
    """Declare that values of the Numba type class `owner` have an attribute of this name and type."""
    members = {"key": owner, f"resolve_{name}": lambda self, owner_type: attribute_type}
    extending.infer_getattr(type("Template", (templates.AttributeTemplate,), members))


def compile_now(dispatcher: Any, argument_types: tuple[Any, ...]) -> Any:
    """Compile a new dispatcher's function, and return Numba's result, which owns the machine code."""
    dispatcher.compile(argument_types)
    (compiled,) = dispatcher.overloads.values()
    return compiled


def address_of_code(compiled: Any) -> int:
    """Return the address of a compiled function's machine code."""
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def emit_call(context: Any, builder: Any, compiled: Any, arguments: list[Any]) -> Any:
    """Link a compiled function into the code that is being built, and emit a call to it."""
    context.add_linking_libs([compiled.library])
    return context.call_internal(builder, compiled.fndesc, compiled.signature, arguments)


# The shortcuts.

# The names of those that are switched on. The self-test removes any with which it fails.
shortcuts = {"unoptimised helpers", "one optimisation"}
if _INSTALLED <= NEWEST_TESTED:  # a small self-test cannot show that a later Numba needs these passes for no kernel
    shortcuts.add("fewer passes")

# Numba's passes for features of Python and NumPy that our own kernels do not use.
_NEEDLESS_PASSES = {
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


@functools.cache
def _helper_library() -> Any:
    """Return a code library class that neither optimises nor makes machine code, which the calling kernel does."""

    class HelperLibrary(codegen.JITCodeLibrary):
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
            """Ignore the Python environment that Numba hands to `codegen`, since kernels touch no Python object."""

    return HelperLibrary


@functools.cache
def _kernel_library() -> Any:
    """Return a code library class that optimises once. Numba's other round prunes reference counts; we have none."""

    class KernelLibrary(codegen.JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            manager, passes = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
            manager.run(self._final_module, passes)

    return KernelLibrary


def _pipeline_option(shortcut: str, library_class: Callable[[], Any]) -> dict[str, Any]:
    """Return the JIT option for a compiler that uses `library_class()` for as long as `shortcut` is switched on."""
    try:
        from numba.core.compiler import Compiler
    except ImportError:
        return {}

    class ShortcutCompiler(Compiler):
        def compile_extra(self, *arguments: Any, **keywords: Any) -> Any:
            if shortcut in shortcuts:
                self.state.library = library_class()(self.state.targetctx.codegen(), arguments[0].__qualname__)
                self.state.library.enable_object_caching()
            return super().compile_extra(*arguments, **keywords)

        def define_pipelines(self, *arguments: Any, **keywords: Any) -> Any:
            pipelines = super().define_pipelines(*arguments, **keywords)
            if "fewer passes" in shortcuts and self.state.func_id.modname.startswith("rtfilter_kernels."):
                for pipeline in pipelines:
                    pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _NEEDLESS_PASSES]
            return pipelines

    return {"pipeline_class": ShortcutCompiler}


def _known_flags(*names: str) -> dict[str, Any]:
    """Return JIT options that set those of the named flags that the installed Numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: True for name in names if hasattr(CPUTargetOptions, name)}


# There is no fastmath, so NaN and infinity keep their meaning.
OPTIONS = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,  # rows and vectors have no Python form
    "_nrt": False,  # kernels never allocate or count references
    **_known_flags("no_cfunc_wrapper", "no_rewrites"),  # these only save compile time
}
HELPER_OPTIONS = OPTIONS | _pipeline_option("unoptimised helpers", _helper_library)
KERNEL_OPTIONS = OPTIONS | _pipeline_option("one optimisation", _kernel_library)


# The disk cache.


class DiskCache:
    """One kernel's machine code on disk. No failure here is an error, since the kernel can always be compiled.

    `sources` is a hash of all the code that the kernel depends on. With None, nothing is loaded or saved.
    """

    _has_warned = False

    def __init__(self, dispatcher: Any, argument_types: tuple[Any, ...], sources: str | None) -> None:
        self._dispatcher = dispatcher
        self._argument_types = argument_types
        self._cache: Any = None
        self._error: Exception | None = None
        if sources is not None:
            try:
                self._cache = _function_cache()(dispatcher.py_func)
                self._cache.sources = sources
            except Exception as error:
                self._error = error

    @property
    def is_usable(self) -> bool:
        return self._cache is not None

    def load(self) -> Any:
        """Return the saved compile result, or None."""
        if self._cache is None:
            return None
        try:
            # The public method first loads all that compiling would need, which slows a warm start.
            load = getattr(self._cache, "_load_overload", None) or self._cache.load_overload
            return load(self._argument_types, self._dispatcher.targetctx)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(Exception):
                self._cache.flush()
            return None

    def save(self, compiled: Any) -> None:
        """Save a compile result. The first failure in a process gives a warning."""
        if self._cache is not None:
            try:
                self._cache.save_overload(self._argument_types, compiled)
            except Exception as error:
                self._error = error
        if self._error is None or DiskCache._has_warned:
            return
        DiskCache._has_warned = True
        if isinstance(self._error, OSError):
            reason = f"{self._error}. Set NUMBA_CACHE_DIR to a folder that can be written."
        elif "no locator" in str(self._error):  # Numba's words for having tried every folder
            reason = "no cache folder can be written. Set NUMBA_CACHE_DIR to one that can."
        else:
            reason = f"the cache of Numba {numba.__version__} failed with {self._error!r}. Try upgrading rtfilter."
        message = f"rtfilter cannot save its compiled kernels, so every run compiles them again: {reason}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)


@functools.cache
def _function_cache() -> Any:
    """Return Numba's cache class, changed to key on a hash of all of a kernel's sources and not on one file."""
    from numba.core.caching import FunctionCache

    class SourceKeyedCache(FunctionCache):
        sources: str

        def _index_key(self, signature: Any, target: Any) -> Hashable:
            return target.magic_tuple(), llvmlite.__version__, np.__version__, self.sources  # Numba adds its version

    return SourceKeyedCache
