"""A neural upscaler in a file: it is tried when it is loaded, and then takes any picture."""

import hashlib
from collections.abc import Callable
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from upscale.core.arrays import Planes
from upscale.core.errors import ConfigError

if TYPE_CHECKING:
    from upscale.neural.ncnn import NcnnRuntime
    from upscale.neural.onnx import OnnxRuntime

MARGIN = 16
"""How many pixels at a cut edge of a network's input are dropped. Further in, the cut changes
Real-ESRGAN's compact model by 0.3 levels on average."""

_MULTIPLE, _TRIAL_SHAPE = 16, (48, 80)
"""The multiple that sides are padded to, for networks that halve them; and a shape to try."""

_PICKLES = ".pth", ".pt", ".ckpt", ".safetensors"


class Upscaler:
    """A network that enlarges pictures by a whole factor. Any threads may call it at once."""

    def __init__(self, path: Path, contents: list[bytes]) -> None:
        self.name, self.digest = path.name, hashlib.sha256(b"".join(contents)).hexdigest()[:16]
        self._path, self._content = path, contents[0]
        runtime = self._load(1)
        self.channels, self._sides, self._idle = runtime.channels, runtime.sides, [runtime]
        if self.channels not in (1, 3):
            raise ConfigError(f"it takes {self.channels} channels, and not grey or RGB")
        height, width = np.where(self._sides, self._sides, _TRIAL_SHAPE).tolist()
        ramp = np.linspace(0, 1, self.channels * height * width, dtype=np.float32)
        self.factor = _run(runtime, ramp.reshape(-1, height, width)).shape[1] // height

    def _load(self, threads: int) -> "NcnnRuntime | OnnxRuntime":
        """A new copy of the network, for one caller at a time. Its library is imported only now."""
        if self._path.suffix == ".param":
            from upscale.neural.ncnn import NcnnRuntime

            return NcnnRuntime(self._content, self._path.with_suffix(".bin"), threads)
        from upscale.neural.onnx import OnnxRuntime

        return OnnxRuntime(self._content, threads)

    def __call__(self, planes: Planes, threads: int) -> Planes:
        """Enlarge CxHxW planes of 0 to 1. A network of a fixed size gets overlapping blocks."""
        try:
            runtime = self._idle.pop()
        except IndexError:
            runtime = self._load(threads)
        if runtime.threads != threads:
            runtime = self._load(threads)
        shape, factor = np.array(planes.shape[1:]), self.factor
        sides = np.where(self._sides, self._sides, shape + -shape % _MULTIPLE)
        padded = np.pad(planes, [(0, 0), *((0, max(n, 0)) for n in sides - shape)], "symmetric")
        result = np.empty((len(planes), *np.multiply(padded.shape[1:], factor)), np.float32)
        for (top, above), (left, before) in product(*map(_blocks, padded.shape[1:], sides)):
            block = padded[:, top : top + sides[0], left : left + sides[1]]
            try:
                large = _run(runtime, np.ascontiguousarray(block))
            except ConfigError as error:
                raise ConfigError(f"{self.name}: {error}") from None
            place = result[:, factor * top :, factor * left :][:, : len(large[0]), : large.shape[2]]
            kept = np.s_[:, factor * above :, factor * before :]
            place[kept] = large[kept]
        self._idle.append(runtime)
        return result[:, : factor * shape[0], : factor * shape[1]]


def _blocks(length: int, side: int) -> list[tuple[int, int]]:
    """Where each block begins along an axis, and how much of its start the one before it keeps."""
    margin = min(MARGIN, side // 4)
    starts = [*range(0, length - side, side - 2 * margin), length - side]
    return [(start, margin if start else 0) for start in starts]


def _run(runtime: Callable[[Planes], Planes], planes: Planes) -> Planes:
    result, (channels, height, width) = runtime(planes), planes.shape
    factor = max(result.shape[-1] // width, 1) if result.ndim else 1
    if result.shape != (channels, factor * height, factor * width):
        raise ConfigError(
            f"it does not return a picture that is a whole number of times as large: "
            f"the shape {planes.shape} becomes {result.shape}"
        )
    if not np.isfinite([result.min(), result.max()]).all():
        raise ConfigError("it returns NaN or infinite values")
    return result


def load_upscaler(model: str) -> Upscaler:
    """The network in an ONNX file, or in either file of ncnn's pair. Raises `ConfigError`."""
    path = Path(model)
    if path.suffix.lower() in _PICKLES:
        raise ConfigError(
            "PyTorch's files are never opened; download the model as ONNX, or convert it with "
            "chaiNNer or `torch.onnx.export`"
        )
    is_pair = path.suffix.lower() in (".param", ".bin")
    files = (path.with_suffix(".param"), path.with_suffix(".bin")) if is_pair else (path,)
    try:
        if strange := [file for file in files if not file.is_file()]:
            raise ConfigError(f"there is no file named {strange[0].name!r}")
        return _loaded(files, tuple((x.stat().st_mtime_ns, x.stat().st_size) for x in files))
    except OSError as error:
        raise ConfigError(f"it cannot be read: {error.strerror}") from None


@lru_cache(maxsize=2)
def _loaded(files: tuple[Path, ...], versions: object) -> Upscaler:
    return Upscaler(files[0], [file.read_bytes() for file in files])
