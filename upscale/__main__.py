"""The process behind `upscale` and `python -m upscale`."""

import atexit
import gc
import os
import sys


def run() -> None:
    # Importing makes a great many objects and no garbage. Searching them would only delay us.
    gc.set_threshold(500_000)
    # OpenBLAS's idle threads would spin for 2**26 cycles, at its start and after every product.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # pydantic would read the metadata of every installed package to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    ending: list[int] = []
    atexit.register(_skip_teardown, ending)  # The first to be registered is the last to run.
    try:
        from upscale.cli import main

        main(prog_name="upscale")
    except SystemExit as end:
        ending += [end.code] if isinstance(end.code, int) else []
        raise


def _skip_teardown(statuses: list[int]) -> None:
    """End the process with its status, if it has one, without freeing each module's objects."""
    for status in statuses:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        os._exit(status)


if __name__ == "__main__":
    run()
