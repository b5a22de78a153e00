"""Prints messages on stderr, with the control characters in users' text escaped."""

import logging
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

import click

_COLOURS = {"error": "red", "warning": "yellow"}
_DIRECTION_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """`text` on one line, with every character that a terminal would act on spelled out."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(character) in _DIRECTION_CONTROLS
        else character
        for character in str(text)
    )


def say(message: object, *, label: str | None = None) -> None:
    """Print one line on stderr. `label` is "error" or "warning"."""
    line = printable(message)
    if label:
        # Windows' old console would show the codes. Windows Terminal, which obeys them, sets this.
        has_colour = os.name != "nt" or "WT_SESSION" in os.environ
        coloured = has_colour and sys.stderr.isatty() and not os.environ.get("NO_COLOR")
        prefix = click.style(f"{label}:", fg=_COLOURS[label]) if coloured else f"{label}:"
        line = f"{prefix} {line}"
    # Looked up on each call: a live progress bar replaces the stream to stay below the messages.
    sys.stderr.write(line + "\n")
    sys.stderr.flush()


class _Say(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), label=getattr(record, "label", None))


@contextmanager
def showing_log() -> Iterator[None]:
    """Print the library's log, from INFO up. Other libraries' logs and warnings are not shown."""
    logger, handler, silence = logging.getLogger("upscale"), _Say(), logging.NullHandler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    logging.getLogger().addHandler(silence)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        logging.getLogger().removeHandler(silence)
        logger.removeHandler(handler)
        logger.setLevel(level)
