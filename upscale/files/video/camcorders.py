"""The time of recording, which camcorders keep inside the coded frames and FFmpeg does not read."""

import re
from contextlib import suppress
from datetime import datetime

_AVCHD = re.compile(rb"MDPM.(?:.{5})*?\x18.(...)\x19(....)", re.S)
"""AVCHD's date in an SEI message: five-byte entries of zone, year and month, then day and time."""
_DV_BLOCK, _DV_DATE, _DV_TIME = 80, 0x62, 0x63
_DV_AUXILIARY = range(3, 6)
"""The blocks of a DV frame that hold its five-byte packs of metadata (IEC 61834)."""


def time_of_recording(codec: str, packet: bytes) -> str | None:
    """The camera's own date and time in a DV or AVCHD packet, as a `creation_time`."""
    digits = _in_dv(packet) if codec == "dvvideo" else _in_avchd(packet) if codec == "h264" else ""
    with suppress(ValueError):  # A clock that was never set gives no decimal digits.
        return datetime.strptime(digits, "%Y%m%d%H%M%S").isoformat() + "Z"
    return None


def _in_avchd(packet: bytes) -> str:
    found = _AVCHD.search(packet[:4096].replace(b"\0\0\3", b"\0\0"))
    return (found[1] + found[2]).hex() if found else ""


def _in_dv(packet: bytes) -> str:
    places = (_DV_BLOCK * block + 3 + 5 * k for block in _DV_AUXILIARY for k in range(15))
    packs = {packet[at]: packet[at + 2 : at + 5] for at in places if at + 5 <= len(packet)}
    if not packs.keys() >= {_DV_DATE, _DV_TIME}:
        return ""
    (day, month, year), (second, minute, hour) = packs[_DV_DATE], packs[_DV_TIME]
    century = 0x19 if year >= 0x70 else 0x20
    fields = century, year, month & 0x1F, day & 0x3F, hour & 0x3F, minute & 0x7F, second & 0x7F
    return bytes(fields).hex() if year != 0x70 else ""  # 1970 is what software writes for none.
