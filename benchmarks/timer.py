"""Times `upscale.resize` for against.py, in a process that has imported one version of it.

Each line of stdin is a request in JSON, and is answered by a line with the seconds. Only the public
interface is used, so that any commit will do.
"""

import json
import sys
import time

import numpy as np

import upscale

if __name__ == "__main__":
    for line in sys.stdin:
        path, factor, preset, jobs = json.loads(line)
        pixels = np.load(path)
        start = time.perf_counter()
        upscale.resize(pixels, factor, config=preset, jobs=jobs)
        print(time.perf_counter() - start, flush=True)
