"""JPEG XL's fields (ISO/IEC 18181-1), as text of 0 and 1 in the order of reading."""

from collections.abc import Sequence

Choices = Sequence[tuple[int, int]]
"""Four ways to code a number: an offset, and how many bits are added to it."""
ENUM: Choices = ((0, 0), (1, 0), (2, 4), (18, 6))
_NAME_SIZES = ((0, 0), (0, 4), (16, 5), (48, 10))


class Reader:
    def __init__(self, data: bytes, start: int = 0) -> None:
        """`start` is in bytes, and `at` in bits."""
        self.data, self.at = data, 8 * start

    def take(self, count: int = 1) -> int:
        start = self.at
        self.skip(count)
        whole = int.from_bytes(self.data[start // 8 : self.end], "little")
        return whole >> start % 8 & (1 << count) - 1

    def skip(self, count: int) -> None:
        self.at += count
        if self.at > 8 * len(self.data):
            raise EOFError("it is cut short")

    @property
    def end(self) -> int:
        """The first byte that has not been touched."""
        return (self.at + 7) // 8

    def number(self, choices: Choices = ENUM) -> int:
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def long_number(self) -> int:
        if (selector := self.take(2)) < 3:
            return (0, 1, 17)[selector] + self.take(4 * selector)
        value, shift = self.take(12), 12
        while shift < 64 and self.take():
            value, shift = value | self.take(min(8, 64 - shift)) << shift, shift + 8
        return value

    def name(self) -> bytes:
        size = self.number(_NAME_SIZES)
        return self.take(8 * size).to_bytes(size, "little")

    def skip_extensions(self) -> None:
        self.skip(sum(self.long_number() for _ in range(self.long_number().bit_count())))

    def since(self, start: int) -> str:
        return bits_of(self.data[start // 8 : self.end])[start % 8 :][: self.at - start]


def bits_of(data: bytes) -> str:
    return "".join(fixed(byte, 8) for byte in data)


def bytes_of(bits: str) -> bytes:
    """Padded with zeros to a whole byte."""
    return int(bits[::-1], 2).to_bytes(-(-len(bits) // 8), "little")


def fixed(value: int, count: int) -> str:
    return f"{value:0{count}b}"[::-1][:count]


def number(value: int, choices: Choices = ENUM) -> str:
    at, (offset, count) = next(
        each for each in enumerate(choices) if 0 <= value - each[1][0] < 1 << each[1][1]
    )
    return fixed(at, 2) + fixed(value - offset, count)


def long_number(value: int) -> str:
    """The longest of the codings of up to 64 bits: 12 bits, then a byte for each 1."""
    bits, value = "11" + fixed(value % 4096, 12), value >> 12
    while value:
        bits, value = bits + "1" + fixed(value % 256, 8), value >> 8
    return bits + "0"


def name(text: bytes) -> str:
    return number(len(text), _NAME_SIZES) + bits_of(text)
