"""`upscale serve`: a local page on which photos are tuned by eye."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from upscale.cli.flags import network_option
from upscale.cli.inputs import IMAGE_FILE
from upscale.cli.printing import say


@click.command("serve")
@click.argument("photo", type=IMAGE_FILE, required=False)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port to listen on, at 127.0.0.1.  [default: any free one]",
)
@click.option("--no-browser", is_flag=True, help="Only print the page's URL.")
@network_option
def command(photo: Path | None, port: int, no_browser: bool, network: str | None) -> None:
    """Open a page on which to drop photos, tune them by eye and save them.

    Its URL goes to stdout. Nothing leaves this machine. Ctrl-C stops the server.
    """
    import webbrowser

    from upscale.serve import serving

    # `kill`, a closed terminal and Windows' Ctrl-Break delete the temporary files, as Ctrl-C does.
    for name in "SIGTERM", "SIGHUP", "SIGBREAK":
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    with serving(photo, port, network) as url, suppress(KeyboardInterrupt):
        print(url, flush=True)
        say("The page is at that address until you press Ctrl-C.")
        if not no_browser and not webbrowser.open(url):
            say("No browser was found; open the address in one yourself.")
        while True:
            time.sleep(1)
    # A thread may be deep inside an encoder or the compiler, and would hold up the exit.
    os._exit(0)
