"""The process behind `upscale` and `python -m upscale`."""

import gc
import os


def run() -> None:
    # Importing makes a great many objects and no garbage. Searching them over and over, and
    # once more on the way out, would only delay a small photo.
    gc.set_threshold(200_000)
    # OpenBLAS's idle threads would spin for 2**26 cycles, at its start and after every product.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # pydantic would read the metadata of every installed package to look for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    try:
        from upscale.cli import main

        main(prog_name="upscale")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
