"""Pieces of one-line error messages."""

import difflib
import reprlib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from upscale.core.errors import ConfigError

_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxlevel = 120, 2


def quoted(value: object) -> str:
    """A user's value as text for a message: shortened, and with no control characters."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return _SHORT.repr(value)


def suggestion(word: object, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A "did you mean" that names the choice nearest to `word`, or nothing if none is near."""
    typed = unicodedata.normalize("NFKC", str(word)[:100]).lower()
    nearest = difflib.get_close_matches(typed, list(choices), 1, cutoff)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


@contextmanager
def error_context(place: object) -> Iterator[None]:
    """Put the file, option or key that is being read in front of any ConfigError."""
    try:
        yield
    except ConfigError as error:
        name = str(place)
        raise ConfigError(f"{name if name.isprintable() else repr(name)}: {error}") from None
