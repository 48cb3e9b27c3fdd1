"""A vector of 16 float32 samples for Numba, so that hot loops vectorise by construction.

Vectors take the usual operators, mixed with scalars. A comparison gives a mask for `where`.
The operations are portable LLVM: they become AVX-512, AVX2 or NEON to suit the machine.
`lowering.py` teaches them to Numba.
"""

from typing import Any, TypeAlias

from llvmlite import ir

from denoise_cli.kernels import LANES
from denoise_cli.kernels.lowering import FLOATS, INT, INTS, Code, Operand, instruction

Vector: TypeAlias = Any


@instruction("vector")
def load(code: Code, array: Operand, index: Operand) -> Any:
    """The 16 samples from `array[index]` on; `index` is a tuple."""
    return code.load(array, code.items(index))


@instruction("none")
def store(code: Code, array: Operand, index: Operand, value: Operand) -> None:
    code.store(array, code.items(index), code.lanes(value))


@instruction("vector")
def splat(code: Code, value: Operand) -> Any:
    return code.lanes(value)


@instruction("vector")
def where(code: Code, chosen: Operand, yes: Operand, no: Operand) -> Any:
    return code.builder.select(chosen.value, code.lanes(yes), code.lanes(no))


@instruction("vector")
def minimum(code: Code, left: Operand, right: Operand) -> Any:
    return code.pick("<", code.lanes(left), code.lanes(right))


@instruction("vector")
def maximum(code: Code, left: Operand, right: Operand) -> Any:
    return code.pick(">", code.lanes(left), code.lanes(right))


@instruction("vector")
def absolute(code: Code, value: Operand) -> Any:
    return code.call(f"llvm.fabs.v{LANES}f32", FLOATS, value.value)


@instruction("vector")
def sqrt(code: Code, value: Operand) -> Any:
    return code.call(f"llvm.sqrt.v{LANES}f32", FLOATS, value.value)


@instruction("boolean")
def any_lane(code: Code, chosen: Operand) -> Any:
    bits = code.builder.bitcast(chosen.value, ir.IntType(LANES))
    return code.builder.icmp_unsigned("!=", bits, bits.type(0))


@instruction("float32")
def lane_sum(code: Code, value: Operand) -> Any:
    total, half = value.value, LANES // 2
    while half:
        swapped = code.shuffle(total, total, [lane ^ half for lane in range(LANES)])
        total, half = code.builder.fadd(total, swapped), half // 2
    return code.builder.extract_element(total, INT(0))


@instruction("vector")
def shift_into_exponent(code: Code, value: Operand) -> Any:
    """The floats whose exponent fields are the lowest bits of `value`."""
    bits = code.builder.shl(code.builder.bitcast(value.value, INTS), INTS([23] * LANES))
    return code.builder.bitcast(bits, FLOATS)


@instruction("vector")
def exponent_field(code: Code, value: Operand) -> Any:
    """The biased exponent of positive floats, as a number."""
    bits = code.builder.lshr(code.builder.bitcast(value.value, INTS), INTS([23] * LANES))
    return code.builder.sitofp(bits, FLOATS)


@instruction("intp")
def count_bits(code: Code, word: Operand) -> Any:
    return code.builder.ctpop(word.value)


@instruction("intp")
def lowest_bit(code: Code, word: Operand) -> Any:
    """The place of the lowest set bit of a word that is not zero."""
    return code.builder.cttz(word.value, ir.IntType(1)(1))


@instruction("intp")
def lane_bits(code: Code, chosen: Operand) -> Any:
    """A mask as an integer, lane 0 lowest."""
    return code.builder.zext(code.builder.bitcast(chosen.value, ir.IntType(LANES)), ir.IntType(64))


@instruction("vector")
def broadcast(code: Code, array: Operand, index: Operand) -> Any:
    """`array[index]` in every lane, without Numba's test for a negative index."""
    value = code.load(array, code.items(index), 1)
    return code.shuffle(value, value, [0] * LANES)
