"""JPEG XL's entropy coding (ISO/IEC 18181-1, annex C), as far as its headers use it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from denoise_cli.images.formats.jpegxl.bits import Reader

_TOTAL, _FINAL_STATE, _WINDOW = 1 << 12, 0x130000, 1 << 20
_LOG_COUNTS = {
    code: value
    for value, code in enumerate(
        "10001 1101 1111 1100 1001 1110 001 010 101 011 000 100001 1000000 1000001".split()  # noqa: SIM905
    )
}
_REPEAT_COUNT = 13
_LENGTHS = {"00": 0, "1110": 1, "110": 2, "01": 3, "10": 4, "1111": 5}
_LENGTH_ORDER = (1, 2, 3, 4, 0, 5, 17, 6, 16, 7, 8, 9, 10, 11, 12, 13, 14, 15)
_LONGEST_CODE, _REPEAT_LAST = 15, 16


class _Split(NamedTuple):
    """How a number is divided into a token and raw bits."""

    exponent: int
    high_bits: int
    low_bits: int

    @classmethod
    def read(cls, reader: Reader, alphabet_bits: int) -> "_Split":
        exponent = reader.take(alphabet_bits.bit_length())
        if exponent == alphabet_bits:
            return cls(exponent, 0, 0)
        high = reader.take(exponent.bit_length())
        return cls(exponent, high, reader.take((exponent - high).bit_length()))

    def value(self, token: int, reader: Reader) -> int:
        exponent, high, low = self
        if token < 1 << exponent:
            return token
        count = exponent - high - low + (token - (1 << exponent) >> high + low)
        top = (token >> low) % (1 << high) | 1 << high
        return (top << count | reader.take(count)) << low | token % (1 << low)


class Decoder:
    """Reads the codes for `contexts`, and then gives one number after another."""

    def __init__(self, reader: Reader, contexts: int) -> None:
        self._reader, self._copying, self._distance = reader, 0, 0
        self._values: list[int] = []
        self._first_copy: int | None = None
        if reader.take():
            self._first_copy = reader.number(((224, 0), (512, 0), (4096, 0), (8, 15)))
            self._shortest_copy = reader.number(((3, 0), (4, 0), (5, 2), (9, 8)))
            self._copy_split, contexts = _Split.read(reader, 8), contexts + 1
        self._clusters = _clusters(reader, contexts)
        has_prefixes = reader.take()
        alphabet_bits = _LONGEST_CODE if has_prefixes else 5 + reader.take(2)
        self._splits = [_Split.read(reader, alphabet_bits) for _ in range(max(self._clusters) + 1)]
        if has_prefixes:
            sizes = [1 + _short_number(reader, 4) for _ in self._splits]
            self._tokens = [_prefix_code(reader, size) for size in sizes]
        else:
            self._tokens = [self._ans_code(_counts(reader), alphabet_bits) for _ in self._splits]
        self._state = _FINAL_STATE if has_prefixes else reader.take(32)

    def next(self, context: int) -> int:
        if not self._copying:
            token = self._tokens[cluster := self._clusters[context]]()
            if self._first_copy is None or token < self._first_copy:
                self._values.append(self._splits[cluster].value(token, self._reader))
                return self._values[-1]
            length = self._copy_split.value(token - self._first_copy, self._reader)
            token = self._tokens[cluster := self._clusters[-1]]()
            distance = 1 + self._splits[cluster].value(token, self._reader)
            self._copying = length + self._shortest_copy
            self._distance = min(distance, len(self._values), _WINDOW)
        self._copying -= 1
        self._values.append(self._values[-self._distance] if self._distance else 0)
        return self._values[-1]

    def finish(self) -> None:
        if self._state != _FINAL_STATE:
            raise ValueError("its header cannot be decoded")

    def _ans_code(self, counts: list[int], alphabet_bits: int) -> Callable[[], int]:
        slots = _slots(counts, alphabet_bits)

        def token() -> int:
            symbol, offset = slots[self._state % _TOTAL]
            self._state = counts[symbol] * (self._state // _TOTAL) + offset
            if self._state < 1 << 16:
                self._state = self._state << 16 | self._reader.take(16)
            return symbol

        return token


def _short_number(reader: Reader, size_bits: int = 3) -> int:
    if not reader.take():
        return 0
    size = reader.take(size_bits)
    return (1 << size) + reader.take(size)


def _clusters(reader: Reader, contexts: int) -> list[int]:
    """Which code each context uses."""
    if contexts == 1:
        return [0]
    if reader.take():
        size = reader.take(2)
        return [reader.take(size) for _ in range(contexts)]
    moves_to_front, decoder, order = reader.take(), Decoder(reader, 1), list(range(256))
    clusters = []
    for _ in range(contexts):
        clusters.append(order[place := decoder.next(0)])
        if moves_to_front:
            order.insert(0, order.pop(place))
    decoder.finish()
    return clusters


def _symbol(reader: Reader, codes: dict[str, int]) -> int:
    code = ""
    while code not in codes:
        if len(code := code + str(reader.take())) > _LONGEST_CODE:
            raise ValueError("its header cannot be decoded")
    return codes[code]


def _canonical(lengths: dict[int, int]) -> dict[str, int]:
    used = sorted((length, symbol) for symbol, length in lengths.items() if length)
    if len(used) == 1:
        return {"": used[0][1]}
    codes, taken = {}, 0
    for length, symbol in used:
        codes[f"{taken:0{_LONGEST_CODE}b}"[:length]] = symbol
        taken += 1 << _LONGEST_CODE - length
    return codes


def _prefix_code(reader: Reader, size: int) -> Callable[[], int]:
    """As in Brotli (RFC 7932, sections 3.4 and 3.5)."""
    if size == 1:
        lengths = {0: 1}
    elif (skipped := reader.take(2)) == 1:
        symbols = [reader.take((size - 1).bit_length()) for _ in range(1 + reader.take(2))]
        shapes = [(1,), (1, 1), (1, 2, 2), (2, 2, 2, 2), (1, 2, 3, 3)]
        shape = shapes[len(symbols) - 1 + reader.take(len(symbols) // 4)]
        lengths = dict(zip(symbols, shape, strict=True))
    else:
        lengths = dict(enumerate(_code_lengths(reader, size, _LENGTH_ORDER[skipped:])))
    codes = _canonical(lengths)
    return lambda: _symbol(reader, codes)


def _code_lengths(reader: Reader, size: int, order: Sequence[int]) -> list[int]:
    own, room = {}, 1.0
    for symbol in order:
        own[symbol] = _symbol(reader, _LENGTHS)
        if own[symbol] and (room := room - 2.0 ** -own[symbol]) <= 0:
            break
    lengths: list[int] = []
    codes, room, last, previous, run = _canonical(own), 1.0, 8, 0, 0
    while len(lengths) < size and room > 0:
        if (symbol := _symbol(reader, codes)) < _REPEAT_LAST:
            length, count, last = symbol, 1, symbol or last
        else:
            length, extra = (last, 2) if symbol == _REPEAT_LAST else (0, 3)
            before = run if symbol == previous else 0
            run = (max(before - 2, 0) << extra) + 3 + reader.take(extra)
            count = min(run - before, size)
        lengths += [length] * count
        room, previous = room - (count * 2.0**-length if length else 0), symbol
    return lengths


def _counts(reader: Reader) -> list[int]:
    """How often each symbol comes, in `_TOTAL`."""
    if reader.take():
        symbols = [_short_number(reader) for _ in range(1 + reader.take())]
        counts = [0] * (max(symbols) + 1)
        if len(symbols) == 2:
            counts[symbols[0]] = reader.take(12)
        counts[symbols[-1]] = _TOTAL - sum(counts)
        return counts
    if reader.take():
        size = 1 + _short_number(reader)
        return [_TOTAL // size + (at < _TOTAL % size) for at in range(size)]
    digits = next((at for at in range(3) if not reader.take()), 3)
    precision, size = reader.take(digits) + (1 << digits) - 1, 3 + _short_number(reader)
    logs: list[int] = []
    while len(logs) < size:
        log = _symbol(reader, _LOG_COUNTS)
        logs += [-1] * (4 + _short_number(reader)) if log == _REPEAT_COUNT else [log]
    counts, implied = [], logs.index(max(logs))
    for at, log in enumerate(logs[:size]):
        if log < 0:
            counts.append(counts[-1] if counts else 0)
        elif log == 0 or at == implied:
            counts.append(0)
        else:
            known = min(max(0, precision - (13 - log) // 2), log - 1)
            counts.append((1 << known | reader.take(known)) << log - 1 - known)
    counts[implied] = _TOTAL - sum(counts)
    return counts


def _slots(counts: list[int], alphabet_bits: int) -> list[tuple[int, int]]:
    """The alias table: for each of `_TOTAL` slots its symbol, and which of that symbol's it is."""
    if _TOTAL in counts:
        return [(counts.index(_TOTAL), at) for at in range(_TOTAL)]
    size, left = _TOTAL >> alphabet_bits, counts + [0] * ((1 << alphabet_bits) - len(counts))
    over = [at for at, count in enumerate(left) if count > size]
    under = [at for at, count in enumerate(left) if count < size]
    borrowed = {}
    while over:
        giver, taker = over.pop(), under.pop()
        left[giver] -= (gap := size - left[taker])
        borrowed[taker] = [(giver, left[giver] + at) for at in range(gap)]
        if left[giver] != size:
            (over if left[giver] > size else under).append(giver)
    slots = []
    for symbol, count in enumerate(left):
        slots += [(symbol, at) for at in range(count)] + borrowed.get(symbol, [])
    return slots
