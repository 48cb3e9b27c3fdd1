"""An ICC profile as JPEG XL codes it: commands that rebuild it from a stream of data."""

import io
import struct

from denoise_cli.images.contents import read_exactly
from denoise_cli.images.formats.jpegxl import bits
from denoise_cli.images.formats.jpegxl.container import unsupported
from denoise_cli.images.formats.jpegxl.entropy import Decoder

_HEADER_BYTES, _LARGEST, _CONTEXTS = 128, 1 << 23, 41
_USUAL_HEADER = {8: b"\4", 12: b"mntrRGB XYZ ", 36: b"acsp", 70: b"\xf6\xd6\0\1", 78: b"\xd3\x2d"}
_INSERT, _SHUFFLES, _PREDICT, _XYZ, _FIRST_TYPE = 1, {2: 2, 3: 4}, 4, 10, 16
_TYPES = (b"XYZ ", b"desc", b"text", b"mluc", b"para", b"curv", b"sf32", b"gbd ")
_OTHER_TAG, _THREE_CURVES, _THREE_PRIMARIES = 1, 2, 3
_TAGS = (
    *(b"rTRC", b"rXYZ", b"cprt", b"wtpt", b"bkpt", b"rXYZ", b"gXYZ", b"bXYZ", b"kXYZ", b"rTRC"),
    *(b"gTRC", b"bTRC", b"kTRC", b"chad", b"desc", b"chrm", b"dmnd", b"dmdd", b"lumi"),
)
_XYZ_TAGS = (b"rXYZ", b"gXYZ", b"bXYZ", b"kXYZ", b"wtpt", b"bkpt", b"lumi")
_PREDICTORS = ((1,), (2, -1), (3, -3, 1))
_PLAIN_BYTES = (
    "0" "100" "1" "1111"  # No LZ77, one context, a prefix code, and no extra bits.
    + "1" + bits.fixed(7, 4) + bits.fixed(127, 7)  # 256 symbols,
    + "00" + "00" * 10 + "1110" + "00" * 7  # whose codes are all 8 bits long.
)  # fmt: skip


def coded_profile(icc: bytes) -> str:
    """The profile uncompressed: its header less the usual one, and one command to copy the rest."""
    usual = _usual_header(len(icc), icc)
    header = bytes((own - expected) % 256 for own, expected in zip(icc, usual, strict=False))
    rest = icc[_HEADER_BYTES:]
    commands = bytes([0, _INSERT]) + _varint(len(rest)) if rest else b""
    stream = _varint(len(icc)) + _varint(len(commands)) + commands + header + rest
    return bits.long_number(len(stream)) + _PLAIN_BYTES + "".join(f"{byte:08b}" for byte in stream)


def read_profile(reader: bits.Reader) -> bytes:
    data = io.BytesIO(_decompressed(reader))
    size, icc = _read_varint(data), bytearray()
    commands = io.BytesIO(read_exactly(data, _read_varint(data)))
    for at, change in enumerate(read_exactly(data, min(size, _HEADER_BYTES))):
        icc.append((change + _usual_header(size, bytes(icc))[at]) % 256)
    if len(icc) < size:
        icc += _tag_table(commands, data)
    while command := commands.read(1):
        _run(command[0], commands, data, icc)
    if len(icc) != size:
        raise ValueError("its ICC profile cannot be decoded")
    return bytes(icc)


def _usual_header(size: int, start: bytes) -> bytes:
    usual = bytearray(size.to_bytes(4).ljust(_HEADER_BYTES, b"\0"))
    # A platform's name is completed from its start.
    platform = {b"A": b"PPL", b"M": b"SFT"}.get(start[40:41])
    ending = {b"SG": b"I ", b"SU": b"NW"}.get(start[40:42])
    for at, text in (_USUAL_HEADER | {41: platform, 42: ending, 80: start[4:8]}).items():
        usual[at : at + len(text or b"")] = text or b""
    return bytes(usual)


def _decompressed(reader: bits.Reader) -> bytes:
    if (size := reader.long_number()) > _LARGEST:
        raise unsupported(f"with an ICC profile of over {_LARGEST >> 20} MB")
    decoder, data, kinds = Decoder(reader, _CONTEXTS), bytearray(), [*map(_kinds, range(256))]
    for at in range(size):
        context = 1 + kinds[data[-1]][0] + 8 * kinds[data[-2]][1] if at > _HEADER_BYTES else 0
        data.append(decoder.next(context))
    decoder.finish()
    return bytes(data)


def _kinds(byte: int) -> tuple[int, int]:
    """Its share in the context of the next byte, and of the one after."""
    if bytes([byte]).isalpha():
        return 0, 0
    if byte in b"0123456789.,":
        return 1, 1
    if byte < 16:
        return min(2 + byte, 4), 2
    return (5 + (byte == 255), 3) if byte > 240 else (7, 4)


def _tag_table(commands: io.BytesIO, data: io.BytesIO) -> bytes:
    if (count := _read_varint(commands) - 1) < 0:
        return b""
    table, start, size = count.to_bytes(4), _HEADER_BYTES + 12 * count, 0
    while code := (command := int.from_bytes(commands.read(1))) % 64:
        tag = read_exactly(data, 4) if code == _OTHER_TAG else _TAGS[code - _THREE_CURVES]
        start = _read_varint(commands) if command & 64 else start + size
        size = _read_varint(commands) if command & 128 else 20 if tag in _XYZ_TAGS else size
        step = size if code == _THREE_PRIMARIES else 0
        table += struct.pack(">4sII", tag, start, size)
        if code in (_THREE_CURVES, _THREE_PRIMARIES):
            table += struct.pack(">4sII", b"g" + tag[1:], start + step, size)
            table += struct.pack(">4sII", b"b" + tag[1:], start + 2 * step, size)
    return table


def _run(command: int, commands: io.BytesIO, data: io.BytesIO, icc: bytearray) -> None:
    if command == _INSERT or command in _SHUFFLES:
        icc += _shuffled(read_exactly(data, _read_varint(commands)), _SHUFFLES.get(command, 1))
    elif command == _PREDICT:
        (flags,) = read_exactly(commands, 1)
        width, weights = flags % 4 + 1, _PREDICTORS[flags // 4 % 4]
        stride = _read_varint(commands) if flags & 16 else width
        changes = _shuffled(read_exactly(data, _read_varint(commands)), width)
        for at in range(0, len(changes), width):
            starts = (len(icc) - stride * back for back in (1, 2, 3))
            earlier = (int.from_bytes(icc[start : start + width]) for start in starts)
            guess = sum(a * b for a, b in zip(weights, earlier, strict=False)) % 256**width
            pairs = zip(guess.to_bytes(width), changes[at : at + width], strict=False)
            icc += bytes(sum(pair) % 256 for pair in pairs)
    elif command == _XYZ:
        icc += b"XYZ " + bytes(4) + read_exactly(data, 12)
    else:
        icc += dict(enumerate(_TYPES, _FIRST_TYPE))[command] + bytes(4)


def _shuffled(data: bytes, width: int) -> bytes:
    """Numbers of `width` bytes, from all their first bytes, then all their second ones."""
    count = -(-len(data) // width)
    return b"".join(data[at::count] for at in range(count))


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value % 128 | 128]) + _varint(value >> 7)


def _read_varint(stream: io.BytesIO) -> int:
    (byte,) = read_exactly(stream, 1)
    return byte if byte < 128 else byte % 128 | _read_varint(stream) << 7
