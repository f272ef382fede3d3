"""The machine operations that Numba lacks, as LLVM instructions."""

from typing import Any

from cc_core.compiled import intrinsic


@intrinsic
def fold_multiply(_typing: Any, a: Any, b: Any) -> Any:
    """The high half of the unsigned 128-bit product, XOR the low half."""
    from llvmlite import ir
    from numba import types

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        product = builder.mul(builder.zext(args[0], ir.IntType(128)), builder.zext(args[1], ir.IntType(128)))
        high = builder.trunc(builder.lshr(product, ir.IntType(128)(64)), ir.IntType(64))
        return builder.xor(high, builder.trunc(product, ir.IntType(64)))

    return types.uint64(types.uint64, types.uint64), emit


@intrinsic
def add_product(_typing: Any, words: Any, index: Any, a: Any, b: Any) -> Any:
    """Add the signed product a · b to the 128-bit integer in words[index] and words[index + 1]."""
    from llvmlite import ir
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        place = builder.bitcast(builder.gep(data, [args[1]]), ir.IntType(128).as_pointer())
        product = builder.mul(builder.sext(args[2], ir.IntType(128)), builder.sext(args[3], ir.IntType(128)))
        builder.store(builder.add(builder.load(place, align=8), product), place, align=8)
        return context.get_dummy_value()

    return types.void(words, types.int64, types.int64, types.int64), emit


@intrinsic
def leading_zeros(_typing: Any, word: Any) -> Any:
    """How many zero bits a 64-bit word starts with."""
    from llvmlite import ir
    from numba import types

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctlz(args[0], ir.IntType(1)(0))

    return types.int64(types.uint64), emit


@intrinsic
def rarely(_typing: Any, condition: Any) -> Any:
    """The condition, with a hint to keep its branch off the hot path."""
    from llvmlite import ir
    from numba import types

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [args[0], bit(0)])

    return types.boolean(types.boolean), emit
