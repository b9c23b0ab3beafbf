"""What ecgdatakit does not do for SCP-ECG: samples that count from 0, and an infant's age."""

import binascii
import struct

from ecglib.io.person import Facts

_AGE_UNITS = dict(enumerate(["years", "months", "weeks", "days", "hours"], 1))
_AGE_TAG = 4
_DATE_TAGS = {5: "birth", 25: "date"}


def facts(content: bytes) -> Facts:
    """The age and the dates in its first section."""
    start, length = _section(content, 1)
    found = []
    at = start + 16
    while at + 3 <= start + length:
        tag, size = struct.unpack_from("<BH", content, at)
        value = content[at + 3 : at + 3 + size]
        if tag == _AGE_TAG and len(value) >= 3 and value[2] in _AGE_UNITS:
            found.append(("age", f"{int.from_bytes(value[:2], 'little')} {_AGE_UNITS[value[2]]}"))
        elif tag in _DATE_TAGS and len(value) >= 4:
            found.append((_DATE_TAGS[tag], "{}-{}-{}".format(*struct.unpack_from("<HBB", value))))
        at += 3 + size
    return found


def counted_from_one(content: bytes) -> bytes | None:
    """An SCP-ECG record whose leads start at sample 0, as the standard would have it."""
    data, size = bytearray(content), struct.unpack_from("<I", content, 2)[0]
    at, length = _section(content, 3)
    places = range(at + 18, at + 18 + 9 * data[at + 16], 9) if length else range(0)
    ranges = [struct.unpack_from("<II", data, place) for place in places]
    if all(first for first, _ in ranges):
        return None
    checked = [(at, at + length), (0, size)]
    was_sound = [content[a : a + 2] == _crc(content[a + 2 : b]) for a, b in checked]
    for place, (first, last) in zip(places, ranges, strict=True):
        # Some write 0 to 4999 for 5,000 samples, and others 0 to 5000.
        struct.pack_into("<II", data, place, first + 1, last + (last - first) % 2)
    for (begin, end), sound in zip(checked, was_sound, strict=True):
        if sound:  # a damaged record must stay one
            data[begin : begin + 2] = _crc(data[begin + 2 : end])
    return bytes(data)


def _crc(content: bytes | bytearray) -> bytes:
    return binascii.crc_hqx(content, 0xFFFF).to_bytes(2, "little")


def _section(content: bytes, number: int) -> tuple[int, int]:
    """Where it starts, and its length. That is 0 if there is none."""
    table = content[22 : 6 + struct.unpack_from("<I", content, 10)[0]]
    pointers = struct.iter_unpack("<HII", table)
    return next(((at - 1, size) for section, size, at in pointers if section == number), (0, 0))
