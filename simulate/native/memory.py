"""Raw access to memory, for loops in which numba's handling of arrays would be most of the work."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic


def _reinterpreter(source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.bitcast(operands[0], context.get_value_type(target))

    def reinterpret(context: Any, value: Any) -> Any:
        return target(source), emit

    return intrinsic(reinterpret)


def _pointer(context: Any, array: Any) -> Any:
    """To an array's elements. Indexing it tests for no negative index."""

    def emit(target: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return target.make_array(array)(target, builder, operands[0]).data

    return numba.types.CPointer(array.dtype)(array), emit


def _shifted(context: Any, start: Any, index: Any) -> Any:
    """A pointer to a later element."""

    def emit(target: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return builder.gep(operands[0], [operands[1]])

    return start(start, numba.int64), emit


def _prefetch(context: Any, start: Any) -> Any:
    """Ask for memory that will soon be needed, without waiting for it."""

    def emit(target: Any, builder: Any, signature: Any, operands: Any) -> Any:
        number = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(operands[0], cgutils.voidptr_t)
        builder.call(function, [address, number(0), number(3), number(1)])
        return target.get_dummy_value()

    return numba.none(start), emit


def _call_at(context: Any, address: Any, first: Any, second: Any) -> Any:
    """Call the C function at an address, which takes two pointers and returns a float."""

    def emit(target: Any, builder: Any, signature: Any, operands: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [x.type for x in operands[1:]])
        return builder.call(builder.inttoptr(operands[0], kind.as_pointer()), operands[1:])

    return numba.float64(numba.int64, first, second), emit


bits_of = _reinterpreter(numba.float64, numba.int64)
float_of = _reinterpreter(numba.int64, numba.float64)
as_floats = _reinterpreter(*map(numba.types.CPointer, (numba.int32, numba.float64)))
pointer, shifted, prefetch, call_at = map(intrinsic, (_pointer, _shifted, _prefetch, _call_at))
