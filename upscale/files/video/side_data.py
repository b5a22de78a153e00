"""Frames' side data: HDR's light levels, which are kept, and the kinds that are lost."""

import struct

import av

_NOT_KEPT = {
    "A53_CC": "the closed captions",
    "STEREO3D": "the stereoscopic layout",
    "SPHERICAL": "the 360-degree projection",
    "ICC_PROFILE": "the ICC profile",
    "DYNAMIC_HDR_PLUS": "the dynamic metadata of HDR10+",
    "DYNAMIC_HDR_VIVID": "the dynamic metadata of HDR Vivid",
    "DOVI_RPU_BUFFER": "the dynamic metadata of Dolby Vision",
    "DOVI_METADATA": "the dynamic metadata of Dolby Vision",
    "AMBIENT_VIEWING_ENVIRONMENT": "HDR's viewing environment",
}
_MAX_TILT = 1
"""How many degrees a display rotation may be off a quarter turn before it is reported as lost."""


def losses(frame: av.VideoFrame, stream: av.VideoStream) -> tuple[str, ...]:
    things = [thing for kind, thing in _NOT_KEPT.items() if frame.side_data.get(kind)]
    # WebM keeps alpha beside the frames, where FFmpeg's own decoders do not look.
    has_alpha = any(key.lower() == "alpha_mode" and x != "0" for key, x in stream.metadata.items())
    if has_alpha or any(component.is_alpha for component in frame.format.components):
        things.append("transparency")
    if _MAX_TILT < frame.rotation % 90 < 90 - _MAX_TILT:
        things.append("a rotation by other than quarter turns")
    return tuple(dict.fromkeys(things))


def hdr_options(frame: av.VideoFrame) -> tuple[str, ...]:
    """A frame's mastering display (SMPTE ST 2086) and light levels (CTA-861.3), as x264 options."""
    options = []
    if display := frame.side_data.get("MASTERING_DISPLAY_METADATA"):
        *terms, has_primaries, has_luminance = struct.unpack_from("22i", bytes(display))
        if has_primaries and has_luminance and all(terms[1::2]):
            *places, black, peak = (a / b for a, b in zip(terms[::2], terms[1::2], strict=True))
            red, green, blue, white = (
                f"({round(50_000 * x)},{round(50_000 * y)})"
                for x, y in zip(places[::2], places[1::2], strict=True)
            )
            light = f"({round(10_000 * peak)},{round(10_000 * black)})"
            options.append(f"mastering-display=G{green}B{blue}R{red}WP{white}L{light}")
    if levels := frame.side_data.get("CONTENT_LIGHT_LEVEL"):
        options.append("cll={},{}".format(*struct.unpack_from("2I", bytes(levels))))
    return tuple(options)
