"""The colour space in an AV1 sequence header, which counts where the container states none."""

UNSPECIFIED = (2, 2, 2)
_SEQUENCE_HEADER, _LONGEST = 1, 512


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.value, self.left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        self.left -= count
        return (self.value >> self.left) % (1 << count)


def colour_space(data: bytes) -> tuple[int, int, int]:
    """Primaries, transfer and matrix."""
    at = 0
    while at < len(data):
        flags, size, shift = data[at], 0, 0
        at += 2 if flags & 4 else 1
        while flags & 2:
            size, shift, at = size | data[at] % 128 << shift, shift + 7, at + 1
            if data[at - 1] < 128:
                break
        if flags >> 3 == _SEQUENCE_HEADER:
            return _stated(_Bits(data[at : at + _LONGEST]))
        at = at + size if flags & 2 else len(data)
    return UNSPECIFIED


def _stated(bits: _Bits) -> tuple[int, int, int]:
    """Sections 5.5.1 and 5.5.2 of the AV1 specification."""
    profile, _, is_reduced = bits.take(3), bits.take(), bits.take()
    if is_reduced:
        bits.take(5)
    else:
        _skip_operating_points(bits)
    bits.take(bits.take(4) + bits.take(4) + 2)
    if not is_reduced and bits.take():
        bits.take(7)
    bits.take(3)
    if not is_reduced:
        bits.take(4)
        has_order_hints = bits.take()
        if has_order_hints:
            bits.take(2)
        if (bits.take() or bits.take()) and not bits.take():
            bits.take()
        if has_order_hints:
            bits.take(3)
    bits.take(3)
    if bits.take() and profile == 2:
        bits.take()
    if profile != 1:
        bits.take()
    return (bits.take(8), bits.take(8), bits.take(8)) if bits.take() else UNSPECIFIED


def _skip_operating_points(bits: _Bits) -> None:
    delay_bits = 0
    if bits.take():
        bits.take(64)
        if bits.take():
            bits.take(next((zeros for zeros in range(32) if bits.take()), 0))
        if bits.take():
            delay_bits = 1 + bits.take(5)
            bits.take(42)
    has_display_delay = bits.take()
    for _ in range(1 + bits.take(5)):
        bits.take(12)
        if bits.take(5) > 7:
            bits.take()
        if delay_bits and bits.take():
            bits.take(2 * delay_bits + 1)
        if has_display_delay and bits.take():
            bits.take(4)
