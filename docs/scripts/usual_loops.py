"""Write the list of loops that a first run compiles ahead: those of the command on a camera's JPEG.

python docs/scripts/usual_loops.py [FILE]
"""

import sys
import tempfile
from pathlib import Path

from PIL import ExifTags, Image
from sklearn.datasets import load_sample_image

import upscale
from upscale.core.jit import processes

if __name__ == "__main__":
    requests, object_code = [], processes.object_code

    def recording(function, signature):  # noqa: ANN001, ANN201
        requests.append((function.__module__, function.__name__, signature))
        return object_code(function, signature)

    processes.object_code = recording
    with tempfile.TemporaryDirectory() as folder:
        exif, source = Image.Exif(), Path(folder, "photo.jpg")
        exif[ExifTags.Base.Make], exif[ExifTags.Base.Model] = "Nikon", "Coolpix"
        Image.fromarray(load_sample_image("china.jpg")).save(source, quality=92, exif=exif)
        upscale.resize_file(source, Path(folder, "large.jpg"), jobs=1)
    # The job's own compiler comes from the other end. The pass takes longest, so it goes first.
    requests.reverse()
    requests.sort(key=lambda request: request[1] != "_run_pass")
    target = Path(sys.argv[1]) if sys.argv[1:] else processes.USUAL_LOOPS
    target.write_text("".join(f"{request}\n" for request in requests))
