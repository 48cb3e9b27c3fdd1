"""Sorting networks: fixed sequences of exchanges, which suit vectors as they never branch."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeAlias, TypeVar

Value = TypeVar("Value")
Exchange: TypeAlias = Callable[[Value, Value], tuple[Value, Value]]


@cache
def sorting_network(count: int) -> tuple[tuple[int, int], ...]:
    """Batcher's merge exchange (Knuth, algorithm 5.2.2M), which works for any count."""
    pairs: list[tuple[int, int]] = []
    top = 1 << max(count - 1, 1).bit_length() - 1
    bit = top
    while bit:
        merge, match, gap = top, 0, bit
        while gap:
            pairs += [(low, low + gap) for low in range(count - gap) if low & bit == match]
            merge, match, gap = merge // 2, bit, merge - bit
        bit //= 2
    return tuple(pairs)


def network_sorted(values: Sequence[Value], exchange: Exchange[Value]) -> list[Value]:
    ordered = list(values)
    for low, high in sorting_network(len(ordered)):
        ordered[low], ordered[high] = exchange(ordered[low], ordered[high])
    return ordered


def stacked_medians(rows: Sequence[Sequence[Value]], exchange: Exchange[Value]) -> list[Value]:
    """The medians of an even number of square windows, each one row below the last.

    Each row is sorted once, and two neighbouring windows merge the rows that they share once.
    """
    window = len(rows[0])
    middle = window * window // 2

    @cache
    def ordered(first: int, end: int) -> list[Value]:
        if end - first > 1:
            # Splitting between pairs of rows lets the next two windows use the same pairs.
            split = first + max((end - first) // 4 * 2, 1)
            return _merged(ordered(first, split), ordered(split, end), exchange)
        return network_sorted(rows[first], exchange)

    medians = []
    for top in range(0, len(rows) - window, 2):
        # One more row moves a shared value up by at most `window` ranks.
        candidates = ordered(top + 1, top + window)[middle - window : middle + 1]
        for own in (top, top + window):
            medians.append(_merged(candidates, ordered(own, own + 1), exchange)[window])
    return medians


def _merged(first: list[Value], second: list[Value], exchange: Exchange[Value]) -> list[Value]:
    """Batcher's odd-even merge of two sorted lists of any lengths (Knuth, 5.3.4)."""
    if not first or not second:
        return first or second
    if len(first) == len(second) == 1:
        return list(exchange(first[0], second[0]))
    least, *even = _merged(first[::2], second[::2], exchange)
    odd = _merged(first[1::2], second[1::2], exchange)
    paired = [value for pair in zip(odd, even, strict=False) for value in exchange(*pair)]
    return [least, *paired, *odd[len(even) :], *even[len(odd) :]]
