"""Command lines for users to paste, quoted for the shells of their system."""

import re
import shlex
import sys


def command_line(*words: object) -> str:
    """Join words into a command for a POSIX shell or, on Windows, for both cmd and PowerShell."""
    quote = _quote_for_windows if sys.platform == "win32" else shlex.quote
    return " ".join(quote(str(word)) for word in words)


def _quote_for_windows(word: str) -> str:
    """Put a word in double quotes if it needs them. They are the only quotes that cmd knows.

    `subprocess.list2cmdline` leaves `<` and `&` bare, and cmd's `^` means nothing to PowerShell.
    No spelling keeps both cmd from expanding `%NAME%` and PowerShell from expanding `$NAME`.
    """
    return word if re.fullmatch(r"[\w.:=+/\\-]+", word) else f'"{word}"'
