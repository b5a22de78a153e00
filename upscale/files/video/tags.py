"""A video's tags and chapters: its date, place, title, and the languages of its tracks."""

import re
from collections.abc import Mapping
from math import inf
from typing import TYPE_CHECKING

from av.container import InputContainer

from upscale.files.formats import MOV
from upscale.files.video.encoding import Encoding
from upscale.files.video.tracks import TimeSpan

if TYPE_CHECKING:
    from av.container.core import Chapter

_TECHNICAL = re.compile(
    r"(major_brand|minor_version|compatible_brands|encoder|software|vendor_id|handler_name|duration"
    r"|bps|number_of_\w+|_statistics_\w+|rotate|stereo_mode|alpha_mode|width|height)(-\w+)?",
    re.IGNORECASE,
)
"""The tags that describe how the input was coded, and would be untrue of the result."""

_USUAL_IN_BOXES = {
    *("creation_time", "date", "location", "title", "artist", "album", "comment", "description"),
    *("copyright", "genre", "timecode"),
}


_IN_QUICKTIME = {"deu": "ger", "fre": "fra", "nld": "dut", "zho": "chi", "ell": "gre", "ces": "cze"}
"""For languages with two ISO 639-2 codes, the only one that FFmpeg writes to MOV."""


def kept_tags(tags: Mapping[str, str], encoding: Encoding, strip: bool) -> dict[str, str]:
    """The tags to copy to the result. `strip` keeps only the language, by which players choose."""
    kept = {key: value for key, value in tags.items() if not _TECHNICAL.fullmatch(key)}
    # Matroska spells the usual keys in capitals, and MP4 repeats some with a language.
    kept = {key.lower() if key.lower() in _USUAL_IN_BOXES else key: kept[key] for key in kept}
    kept = {key: value for key, value in kept.items() if kept.get(key[:-4]) != value}
    if encoding.format == MOV and kept.get("language") in _IN_QUICKTIME:
        kept["language"] = _IN_QUICKTIME[kept["language"]]
    timecode = re.fullmatch(r"(.+)([:;.])(\d+)", kept.pop("timecode", ""))
    if timecode and encoding.span.end == inf:
        speed = encoding.fields.speed  # A timecode counts frames, and film's never skips any.
        kept["timecode"] = f"{timecode[1]}{timecode[2] if speed >= 1 else ':'}"
        kept["timecode"] += f"{int(int(timecode[3]) * speed):02}"
    return {key: value for key, value in kept.items() if key == "language" or not strip}


def needs_custom_keys(tags: Mapping[str, str]) -> bool:
    """Whether MP4 or MOV needs custom keys, as phones use, for tags that have no classic box."""
    return not tags.keys() <= _USUAL_IN_BOXES


def kept_chapters(container: InputContainer, span: TimeSpan) -> list["Chapter"]:
    chapters = []
    for chapter in container.chapters():
        tick = chapter["time_base"]
        if tick and (
            shown := span.cut(float(chapter["start"] * tick), float(chapter["end"] * tick))
        ):
            start, end = (round(each / tick) for each in shown)
            chapters.append(chapter | {"start": start, "end": end})
    return chapters
