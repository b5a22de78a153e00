"""Running a `.param` file, with the `.bin` file of its weights, through ncnn."""

from pathlib import Path

import numpy as np

from upscale.core.arrays import Planes
from upscale.core.errors import ConfigError

try:
    import ncnn
except ImportError:
    raise ConfigError(
        "it needs the `ncnn` extra: install upscale[ncnn], or run `pip install ncnn`"
    ) from None

_MAGIC = "7767517"


class NcnnRuntime:
    """One loaded copy of an ncnn model."""

    sides, _largest = (0, 0), 0

    def __init__(self, content: bytes, weights: Path, threads: int) -> None:
        text = content.decode(errors="replace")
        self.channels, self.threads = _channels(_layers(text)), threads
        self._net = net = ncnn.Net()
        # A network's layers fix their number of threads when they are loaded.
        net.opt.num_threads, net.opt.openmp_blocktime = threads, 0
        net.opt.use_fp16_packed = net.opt.use_fp16_storage = net.opt.use_fp16_arithmetic = False
        # Assigned after `_net`, so that it outlives the net that uses it.
        self._pool = net.opt.blob_allocator = net.opt.workspace_allocator = ncnn.PoolAllocator()
        if net.load_param_mem(text):
            raise ConfigError("it is cut short or damaged")
        if len(net.input_names()) != 1:
            raise ConfigError(f"it takes {len(net.input_names())} inputs, and not one picture")
        if net.load_model(str(weights)):
            raise ConfigError(f"{weights.name} is cut short, or belongs to another model")

    def __call__(self, planes: Planes) -> Planes:
        if planes.size > self._largest:  # The pool would keep the blocks that are now too small.
            self._pool.clear()
            self._largest = planes.size
        extractor = self._net.create_extractor()
        extractor.input(self._net.input_names()[0], ncnn.Mat(planes).clone())
        failed, result = extractor.extract(self._net.output_names()[-1])
        if failed or result.empty():
            raise ConfigError("ncnn cannot run it")
        return np.array(result, np.float32)


def _layers(text: str) -> list[list[str]]:
    """The words of each layer's line. ncnn itself would only print what is wrong with them."""
    lines = [words for line in text.splitlines() if (words := line.split())]
    if len(lines) < 3 or lines[0] != [_MAGIC] or lines[1][0] != str(len(lines) - 2):
        raise ConfigError("it is cut short, or is no ncnn model")
    for kind, *_ in lines[2:]:
        if ncnn.layer_to_index(kind) < 0:
            raise ConfigError(f"ncnn cannot run its operator {kind!r}")
    return lines[2:]


def _channels(layers: list[list[str]]) -> int:
    """1 if the first convolution reads one channel, and otherwise 3. ncnn does not check that."""
    words = next((each for each in layers if each[0] == "Convolution"), [])
    pairs = (word.partition("=")[::2] for word in words)
    sizes = {key: int(value) for key, value in pairs if value.isdecimal()}
    outputs, width, weights = (sizes.get(key, 0) for key in "016")
    return 1 if 0 < weights == outputs * width * sizes.get("11", width) else 3
