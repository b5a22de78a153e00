"""Features that some systems lack. A test that needs one tries it, and skips if that fails."""

import signal
import sys
from pathlib import Path

import pytest

_PRESSING_CTRL_C = """
import os, signal, sys, threading, time
from upscale.__main__ import run

def press(trigger):
    while not os.path.exists(trigger):
        time.sleep(0.02)
    signal.raise_signal(signal.SIGINT)

threading.Thread(target=press, args=[sys.argv.pop(1)], daemon=True).start()
run()
"""


def link_or_skip(path, target):
    """Make a symbolic link. Windows may refuse, and Wine reports success but makes none."""
    try:
        path.symlink_to(target, target_is_directory=target.is_dir())
    except OSError:
        pytest.skip("needs symbolic links")
    if not path.is_symlink():
        pytest.skip("needs symbolic links")
    return path


def touch_or_skip(path):
    """Make an empty file with an unusual name."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.touch()
    except OSError:
        pytest.skip(f"needs a file system that takes the name {path.name[:30]!r}")
    return path


def permissions_or_skip(folder):
    """Skip unless the files in `folder` can be closed to other users by their mode."""
    (probe := Path(folder, "probe")).touch()
    probe.chmod(0o600)
    is_private = probe.stat().st_mode & 0o077 == 0
    probe.unlink()
    if not is_private:
        pytest.skip("needs POSIX permissions")


class CtrlC:
    """Python's `arguments` that start the command, and a way to press Ctrl-C in that process.

    Windows sends Ctrl-C only to a whole console, pytest included. There the process raises the
    signal itself, once a file appears in `folder`.
    """

    def __init__(self, folder):
        self.trigger = folder / "ctrl-c"
        is_windows = sys.platform == "win32"
        self.arguments = ["-c", _PRESSING_CTRL_C, self.trigger] if is_windows else ["-m", "upscale"]

    def press(self, process):
        if sys.platform == "win32":
            self.trigger.touch()
        else:
            process.send_signal(signal.SIGINT)
