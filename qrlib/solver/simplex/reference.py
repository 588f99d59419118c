"""Pass a named tuple between kernels by its address.

numba passes a tuple by value, as one argument for each word of each array in it. For the solver's
state that is some 400 arguments a call, which slows both the compiler and the small solves.
"""

import functools
import hashlib
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from qrlib.solver.simplex.jit import IS_PLAIN


class Reference(types.Type):
    """The address of a named tuple. It is valid until the kernel that took it returns."""

    def __init__(self, target: Any) -> None:
        self.target = target
        # The name is spelt out wherever a kernel is called, so it has to be short.
        fields = hashlib.sha256(str(target.types).encode()).hexdigest()[:8]
        super().__init__(f"{target.instance_class.__name__}_{fields}")

    def field(self, name: str) -> Any:
        """A field's type. A named tuple within is reached by its address too."""
        kind = self.target[self.target.fields.index(name)]
        return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@infer_getattr
class _FieldType(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)


@functools.cache
def _measures(context: Any, held: Any) -> tuple[int, int]:
    """A field's alignment and size in bytes, which LLVM is slow to tell."""
    return context.get_abi_alignment(held), context.get_abi_sizeof(held)


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    offset = 0
    for field, member in zip(kind.target.fields, kind.target, strict=True):
        held = context.get_value_type(member)
        alignment, size = _measures(context, held)
        offset += -offset % alignment
        if field == name:
            break
        offset += size
    address = builder.gep(address, [cgutils.intp_t(offset)], inbounds=True)
    if isinstance(member, types.BaseNamedTuple):
        return address
    value = builder.load(builder.bitcast(address, held.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it leaves loops
    return value


def as_if_writable(value: Any, context: Any) -> Any:
    """numba's type for nested tuples of arrays, whether or not some are read-only.

    A fit that was mapped from a file then needs no second compiled solver, and no copy. The
    kernels write only to a state's own arrays, a tour and the solutions, which are always new.
    """
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([as_if_writable(v, context) for v in value], type(value))
    kind = typeof(value)
    return kind.copy(readonly=False) if isinstance(kind, types.Array) else kind


def _take_address(_typing: Any, target: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(
            cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t
        )
        # An empty instruction that no read of a field can be moved before.
        kind = ir.FunctionType(address.type, [address.type])
        return builder.asm(kind, "", "=r,0,~{memory}", [address], side_effect=True)

    return Reference(target)(target), build


# For a kernel's own argument, which its caller keeps alive.
by_reference: Any = (lambda arrays: arrays) if IS_PLAIN else intrinsic(_take_address)
