"""JPEG XL's fields (ISO/IEC 18181-1), as text of 0 and 1 in the order of reading."""

from collections.abc import Sequence

Choices = Sequence[tuple[int, int]]
"""Four ways to code a number: an offset, and how many bits are added to it."""
ENUM: Choices = ((0, 0), (1, 0), (2, 4), (18, 6))


class Reader:
    def __init__(self, data: bytes) -> None:
        self.bits, self.at = bits_of(data), 0

    def take(self, count: int = 1) -> int:
        self.at += count
        if self.at > len(self.bits):
            raise EOFError("it is cut short")
        return int(self.bits[self.at - count : self.at][::-1] or "0", 2)

    def number(self, choices: Choices = ENUM) -> int:
        offset, count = choices[self.take(2)]
        return offset + self.take(count)

    def since(self, start: int) -> str:
        return self.bits[start : self.at]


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
