"""The process behind `upscale` and `python -m upscale`."""

import gc


def run() -> None:
    # Importing makes a great many objects and no garbage. Searching them over and over, and
    # once more on the way out, would only delay a small photo.
    gc.set_threshold(200_000)
    try:
        from upscale.cli import main

        main(prog_name="upscale")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
