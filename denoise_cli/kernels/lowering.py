"""Teach Numba the vector type of `simd.py`, its operators and its instructions."""

import operator
from collections.abc import Callable
from typing import Any, Literal

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from denoise_cli.kernels import LANES

INT = ir.IntType(32)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTS = ir.VectorType(INT, LANES)


class _LaneType(types.Type):  # type: ignore[misc]
    pass


vector = _LaneType("Vector")
mask = _LaneType("Mask")


@extending.register_model(_LaneType)
class _LaneModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        lanes = FLOATS if kind == vector else ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, kind, lanes)


class Operand:
    """An LLVM value with its Numba type."""

    def __init__(self, value: Any, kind: Any) -> None:
        self.value, self.kind = value, kind


class Code:
    """Writes vector instructions at the current place in a kernel."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def cast(self, operand: Operand, kind: Any) -> Any:
        return self.context.cast(self.builder, operand.value, operand.kind, kind)

    def items(self, operand: Operand) -> list[Any]:
        """The members of a tuple of integers."""
        values = cgutils.unpack_tuple(self.builder, operand.value)
        pairs = zip(values, operand.kind, strict=True)
        return [self.cast(Operand(*pair), types.intp) for pair in pairs]

    def lanes(self, operand: Operand) -> Any:
        """A vector or mask as it is, or a scalar in every lane."""
        if isinstance(operand.kind, _LaneType):
            return operand.value
        first = self.builder.insert_element(FLOATS(None), self.cast(operand, types.float32), INT(0))
        return self.shuffle(first, first, [0] * LANES)

    def shuffle(self, first: Any, second: Any, order: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(INT, len(order))(order))

    def call(self, name: str, result: Any, *values: Any) -> Any:
        signature = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, values)

    def pick(self, comparison: str, first: Any, second: Any) -> Any:
        """The lesser (`<`) or greater (`>`) of two, in the form that is one x86 instruction."""
        chosen = self.builder.fcmp_ordered(comparison, first, second)
        return self.builder.select(chosen, first, second)

    def exchange(self, first: Any, second: Any) -> tuple[Any, Any]:
        return self.pick("<", first, second), self.pick(">", first, second)

    def address(self, array: Operand, index: list[Any], count: int = LANES) -> Any:
        """A pointer to `count` floats, from `array[index]` on. Indices do not wrap around."""
        if array.kind.dtype != types.float32 or array.kind.layout != "C":
            raise TypeError("vectors come from C-contiguous float32 arrays")
        builder = self.builder
        view = self.context.make_array(array.kind)(self.context, builder, array.value)
        shape = cgutils.unpack_tuple(builder, view.shape)
        if self.context.enable_boundscheck:
            last = builder.add(index[-1], index[-1].type(count - 1))
            for place, size in [*zip(index, shape, strict=True), (last, shape[-1])]:
                cgutils.do_boundscheck(self.context, builder, place, size)
        offset = index[0]
        for place, size in zip(index[1:], shape[1:], strict=True):
            offset = builder.add(builder.mul(offset, size), place)
        pointer = builder.gep(view.data, [offset], inbounds=True)
        return builder.bitcast(pointer, ir.VectorType(ir.FloatType(), count).as_pointer())

    def load(self, array: Operand, index: list[Any], count: int = LANES) -> Any:
        return self.builder.load(self.address(array, index, count), align=4)

    def store(self, array: Operand, index: list[Any], value: Any) -> None:
        self.builder.store(value, self.address(array, index, value.type.count), align=4)


def instruction(
    result: Literal["vector", "none", "boolean", "intp", "float32"],
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make `emit(code, *operands)`, which writes LLVM instructions, callable from kernels."""
    kind = vector if result == "vector" else getattr(types, result)

    def register(emit: Callable[..., Any]) -> Callable[..., Any]:
        _define(emit, lambda _: kind, emit)
        return emit

    return register


def _define(
    function: Any, result_for: Callable[[tuple[Any, ...]], Any], emit: Any, *patterns: Any
) -> None:
    def typer(*kinds: Any) -> Any:
        return result_for(kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emitted = emit(Code(context, builder), *map(Operand, values, signature.args))
        return context.get_dummy_value() if emitted is None else emitted

    # Numba binds a call to the typer's signature, so that must name each argument.
    typers: list[Any] = [
        lambda a: typer(a),
        lambda a, b: typer(a, b),
        lambda a, b, c: typer(a, b, c),
        lambda a, b, c, d: typer(a, b, c, d),
        lambda a, b, c, d, e: typer(a, b, c, d, e),
    ]
    patterns = patterns or ((types.Any,) * (emit.__code__.co_argcount - 1),)
    extending.type_callable(function)(lambda context: typers[len(patterns[0]) - 1])
    for pattern in patterns:
        extending.lower_builtin(function, *pattern)(lower)


def _define_operator(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def result_for(kinds: tuple[Any, ...]) -> Any:
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in kinds)
        return result if fits and operand in kinds else None

    def emit_lanes(code: Code, left: Operand, right: Operand) -> Any:
        return emit(code.builder, code.lanes(left), code.lanes(right))

    patterns = (operand, operand), (operand, types.Number), (types.Number, operand)
    _define(function, result_for, emit_lanes, *patterns)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


for _name, _llvm in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define_operator(getattr(operator, _prefix + _name), vector, vector, _arithmetic(_llvm))
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define_operator(getattr(operator, _name), vector, mask, _comparison(_sign))
_define_operator(operator.and_, mask, mask, lambda builder, left, right: builder.and_(left, right))
_define_operator(operator.or_, mask, mask, lambda builder, left, right: builder.or_(left, right))
