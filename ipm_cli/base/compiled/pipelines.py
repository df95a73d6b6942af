"""Numba's compiler, less the work that these kernels do not need.

Numba optimises each part of a kernel and turns it into machine code, and does both again in every
function that takes the part in. Here only kernels become machine code. As in `cache`, that takes
private names.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, untyped_passes

from ipm_cli.base.compiled.builtins import OwnBuiltins

# Passes for `with`, closures, array expressions and overloads to paste, which no kernel has
_IDLE = {"with_lifting", "inline_closure_likes", "nopython_rewrites", "inline_overloads"}


class _Kernel(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module do the same."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Numba would first run passes that prepare for counting references."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _Part(_Kernel):
    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class ForKernels(compiler.Compiler):
    """The `pipeline_class` of a function that Python calls."""

    library: type = _Kernel

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE]
        pipeline.add_pass_after(OwnBuiltins, untyped_passes.InlineInlinables)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class ForParts(ForKernels):
    """That of a function that only compiled code calls."""

    library = _Part
