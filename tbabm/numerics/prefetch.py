"""Asking the processor, from compiled code, for memory that will soon be read."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def prefetch(typing: Any, array: Any, row: Any) -> Any:
    """`prefetch(array, row)` changes no result, and is harmless if there is no such row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found, word = context.make_array(array)(context, builder, arguments[0]), ir.IntType(32)
        row_number = context.cast(builder, arguments[1], row, types.intp)
        offset = builder.mul(row_number, builder.extract_value(found.strides, 0))
        place = builder.gep(builder.bitcast(found.data, ir.IntType(8).as_pointer()), [offset])
        form = ir.FunctionType(ir.VoidType(), [place.type, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [place.type], form)
        builder.call(hint, [place, word(0), word(3), word(1)])  # to read, and keep, as data
        return context.get_dummy_value()

    return types.none(array, row), emit
