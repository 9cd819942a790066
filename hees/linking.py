"""How numba compiles kernels: each one that Python calls is optimised once, with all that it calls.

By itself numba optimises a function, makes machine code of it and wraps it for Python, and then
optimises it and makes its code again inside each caller. Here a callee is only translated.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import compiler, typing
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import Omitted, unliteral


class _Code(JITCodeLibrary):  # type: ignore[misc]
    """Code that is not optimised until everything that it calls has been linked in."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _CalleeCode(_Code):
    """The code of a kernel that another calls. It is only ever linked into others."""

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        """This code and all that it calls, each after its first caller as the linker needs."""
        return list(dict.fromkeys([self, *self._linking_libraries]))


class _EntryCode(_Code):
    """The code of a kernel that Python calls."""

    def _optimize_final_module(self) -> None:
        # With every call in sight, the optimiser can drop the parts of arrays that no callee uses.
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _EntryCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _EntryCode(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _CalleeCompiler(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        # Set after numba has noted the flags, as it compiles its own functions anew for each set.
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        return super().define_pipelines()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled on its first call, from Python or from another kernel."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        super().__init__(function, targetoptions=options, pipeline_class=_EntryCompiler)
        self._callees: dict[tuple[Any, ...], Any] = {}

    def compile(self, signature: Any) -> Any:
        with _few_collections():
            return super().compile(signature)

    def get_call_template(self, arguments: Any, keywords: Any) -> tuple[Any, ...]:
        """Types a call from another kernel. A constant argument gets no version of its own."""
        parameters, arguments = self._compiler.fold_argument_types(arguments, keywords)
        key = tuple(it if isinstance(it, Omitted) else unliteral(it) for it in arguments)
        if key not in self._callees:
            self._callees[key] = self._translate(key)
        template = typing.make_concrete_template(self.__name__, self.__name__, [self._callees[key]])
        return template, parameters, arguments, {}

    def get_overload(self, arguments: Any) -> Any:
        """The name under which numba finds a callee's code."""
        return self, tuple(arguments)

    def _translate(self, arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), self.targetctx
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        code = _CalleeCode(target.codegen(), self.__qualname__)
        pipeline = _CalleeCompiler(self.typingctx, target, code, arguments, None, flags, {})
        result = pipeline.compile_extra(self.py_func)
        target.insert_user_function(
            self.get_overload(arguments), result.fndesc, code.with_callees()
        )
        return result.signature


@contextmanager
def _few_collections() -> Iterator[None]:
    """Compiling makes millions of objects, and collecting as often as usual adds a tenth to it."""
    thresholds = gc.get_threshold()
    gc.set_threshold(300_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
