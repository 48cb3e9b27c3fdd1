"""Move 8x8 patches between an image and a group, where each is four vectors of two rows."""

from typing import Any

from denoise_cli.kernels import LANES
from denoise_cli.kernels.lowering import Code, Operand, instruction

SIDE = 8
AREA = SIDE * SIDE
_PAIRS = range(SIDE // 2)
_INDEX = range(SIDE)


def _index(place: Any, stride: Any, row: int, code: Code) -> list[Any]:
    return [code.builder.add(place, code.builder.mul(stride, stride.type(row)))]


def _sum_of_products(code: Code, lefts: list[Any], rights: list[Any]) -> Any:
    products = [
        code.builder.fmul(*pair, flags=["contract"]) for pair in zip(lefts, rights, strict=True)
    ]
    total = products[0]
    for product in products[1:]:
        total = code.builder.fadd(total, product, flags=["contract"])
    return total


def _transformed(code: Code, source: Operand, where: Operand, matrices: Operand) -> list[Any]:
    place, stride = code.items(where)
    rows = [code.load(source, _index(place, stride, row, code), SIDE) for row in _INDEX]
    twice = [code.shuffle(row, row, [*_INDEX, *_INDEX]) for row in rows]

    def factors(part: int) -> list[Any]:
        return [code.load(matrices, [place.type((part * SIDE + k) * LANES)]) for k in _INDEX]

    across, pairs = factors(len(_PAIRS)), []
    for pair in _PAIRS:
        down = _sum_of_products(code, factors(pair), twice)
        spread = [code.shuffle(down, down, [k] * SIDE + [SIDE + k] * SIDE) for k in _INDEX]
        pairs.append(_sum_of_products(code, spread, across))
    return pairs


@instruction("none")
def transform_patch(
    code: Code, source: Operand, where: Operand, matrices: Operand, target: Operand, at: Operand
) -> None:
    """Write M P M' to `target[at:]`, P being the patch at `where` = (offset, stride) of `source`.

    All arrays are flat. `matrices` is M as `filters.parts.patch_groups.lane_matrices` lays it out.
    """
    for pair, value in zip(_PAIRS, _transformed(code, source, where, matrices), strict=True):
        code.store(target, _index(at.value, at.value.type(LANES), pair, code), value)


@instruction("none")
def copy_patch(code: Code, source: Operand, where: Operand, target: Operand, at: Operand) -> None:
    place, stride = code.items(where)
    for row in _INDEX:
        value = code.load(source, _index(place, stride, row, code), SIDE)
        code.store(target, _index(at.value, at.value.type(SIDE), row, code), value)


@instruction("none")
def add_rows(code: Code, target: Operand, where: Operand, value: Operand) -> None:
    """Add a vector to two rows of a patch; `where` is (offset, stride) in the flat `target`."""
    place, stride = code.items(where)
    for row in range(2):
        index = _index(place, stride, row, code)
        half = code.shuffle(value.value, value.value, [row * SIDE + k for k in _INDEX])
        code.store(target, index, code.builder.fadd(code.load(target, index, SIDE), half))
