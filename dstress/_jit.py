"""The one place that sets numba's options."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite.binding
import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.extending import register_jitable

# No fastmath: reordered or fused arithmetic would make results depend on the processor.
# Kernels allocate nothing, and without `_nrt` they skip atomic reference counts on each call.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel_sources() -> list[Path]:
    """This file, every `kernels.py` and every file under a `kernels` folder, at any depth."""
    package = Path(__file__).parent
    found = {Path(__file__), *package.rglob("kernels.py"), *package.rglob("kernels/**/*.py")}
    return sorted(found)


@cache
def _build_id() -> str:
    """Digest of the processor and of every kernel source file."""
    digest = hashlib.sha256(llvmlite.binding.get_host_cpu_name().encode())
    for path in kernel_sources():
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):
    """Logs each compilation of a kernel. numba has no such event for one that it loads."""

    def on_start(self, begun: event.Event) -> None:
        dispatcher = begun.data["dispatcher"]
        if dispatcher.py_func.__qualname__.endswith(_build_id()):
            logging.getLogger("dstress.compiling").info(
                "Compiling kernels for this machine, which can take a minute. "
                + (
                    "Later runs reuse them."
                    if dispatcher.stats.cache_path
                    else "Set NUMBA_CACHE_DIR to a writable directory to keep them."
                )
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


class _Cache(FunctionCache):
    """What `cache=True` gives, but for setting up the compiler before each first load.

    That takes half a second, and code that is compiled already needs only numba's runtime.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            found = self._load_overload(sig, target_context)
            # Two processes that save different variants at once can give them one file.
            return found if found and found.signature.args == sig else None


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point that Python calls, caching it on disk where that is possible.

    numba checks only the caller's own file before it loads cached code. It names cache files
    after the function, so the build id in the name keeps code with an outdated callee unused.
    """
    function.__qualname__ += f"_{_build_id()}"
    dispatcher = numba.njit(**OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache directory
        dispatcher._cache = _Cache(function)
    return dispatcher


class _LinkedOnly(JITCodeLibrary):
    """A helper's code, which is optimised and made into machine code only as part of a kernel.

    numba would do both for each helper, and again for each helper that calls it.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> SimpleNamespace:
        """numba asks for it to give the machine code its Python objects. There are neither."""
        return SimpleNamespace(set_env=lambda *_: None)


class _HelperCompiler(Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a helper, which becomes part of their code. Python must not call it.

    Unlike `njit`, this compiles it once for all the constants that it is called with.
    """
    options = {"forceinline": True, "no_cpython_wrapper": True, "pipeline_class": _HelperCompiler}
    return register_jitable(**options, **OPTIONS)(function)
