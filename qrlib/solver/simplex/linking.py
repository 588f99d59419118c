"""Compile many small kernels as one program.

numba optimises each kernel together with all that it calls, and turns each into machine code,
though only the outermost is ever run. Here the inner ones are only translated. The entry links them
and does the rest once, which saves most of the first fit's wait.

This file hooks into numba's internals. If it fails, `jit` does without it.
"""

import contextlib
import functools
import gc
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


class _Part(JITCodeLibrary):
    """An inner kernel's code, with LLVM's `attributes` for it."""

    attributes: tuple[str, ...] = ()
    codegen: Any = SimpleNamespace(set_env=lambda *_: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks:
                function.attributes.update(self.attributes)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Whole(_Part):
    """An entry's code."""

    codegen = JITCodeLibrary.codegen
    get_pointer_to_function = JITCodeLibrary.get_pointer_to_function

    def finalize(self) -> None:
        module, libraries = self._final_module, list(dict.fromkeys(self._linking_libraries))
        own = {function.name for function in module.functions if not function.is_declaration}
        for library in libraries:
            if isinstance(library, _Part):
                module.link_in(library._final_module, preserve=True)
                called = dict.fromkeys(library._linking_libraries)
                libraries += [each for each in called if each not in libraries]
        for library in libraries:  # numba's own, of which only what is called is taken
            if not isinstance(library, _Part):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "internal"
        manager, builder = self._codegen._module_pass_manager()
        manager.run(module, builder)
        module.verify()
        self._finalize_final_module()


def njit(function: Any, **options: Any) -> Any:
    """numba's `njit` for an entry, or for an inner kernel. The latter is compiled once, whatever
    constants or integer types its callers pass."""
    attributes = getattr(function, "llvm_attributes", ())

    class Pipeline(Compiler):
        def define_pipelines(self) -> Any:
            state, kind = self.state, _Part if attributes else _Whole
            state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.attributes = attributes
            state.library.enable_object_caching()
            return super().define_pipelines()

    options |= {"pipeline_class": Pipeline, "no_cfunc_wrapper": True}
    kernel: Any = numba.njit(function, **options)
    template = kernel.get_call_template

    def widened(arguments: Any, keywords: Any) -> Any:
        kinds = (types.int64 if isinstance(a, types.Integer) else a for a in arguments)
        return template(tuple(map(types.unliteral, kinds)), keywords)

    kernel.get_call_template = widened
    return kernel


@contextlib.contextmanager
def hurried() -> Iterator[None]:
    """While compiling, collect no garbage, and find each operation's type only once."""
    typing = cpu_target.typing_context
    known = functools.cache(lambda function, arguments: resolve(function, arguments, {}))

    def remembered(function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not all(isinstance(argument, types.Type) for argument in arguments):
            return resolve(function, arguments, keywords)
        return known(function, tuple(arguments))

    with global_compiler_lock:
        resolve, collects = typing.resolve_function_type, gc.isenabled()
        typing.resolve_function_type = remembered
        gc.disable()
        try:
            yield
        finally:
            del typing.resolve_function_type
            if collects:
                gc.enable()
