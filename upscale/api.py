"""The library's calls for images in memory."""

import logging
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from upscale.config import Config, load_config
from upscale.config.loading import ConfigSource, SensorSource
from upscale.core.arrays import Pixels
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Geometry
from upscale.core.grid import Scale, Size, checked_size, scaled_size
from upscale.core.provenance import NO_PROVENANCE, Provenance
from upscale.jobs import Input, Result, Workers, plan_job, render

if TYPE_CHECKING:
    import PIL.Image

_log = logging.getLogger("upscale")

Image = TypeVar("Image", NDArray[Any], "PIL.Image.Image")


def resize(
    image: Image,
    scale: Scale | None = None,
    *,
    size: Size | None = None,
    config: ConfigSource = "photo",
    sensor: SensorSource | None = None,
    jobs: int | None = None,
) -> Image:
    """Enlarge an image by `scale`, or to `size`.

    Args:
        image: An HxW or HxWxC array (grey, grey and alpha, RGB or RGBA) of uint8, uint16, float32
            or float64, or a Pillow image. It is not changed. The masked samples of a masked array
            measure nothing, and the result is masked where they were.
        scale: One factor, or (x, y). A side becomes `floor(side * factor + 0.5)`, at least 1.
            With neither `scale` nor `size` it is 2.
        size: The exact (width, height) of the result.
        config: A preset's name, a YAML file's path, a mapping or a `Config`.
        sensor: How the pixels were recorded, in place of the config's own: a name, a YAML file's
            path, a mapping or a `Sensor`.
        jobs: The number of threads; by default all cores, or what `joblib.parallel_config` says.
            It changes no bit of the result.

    Returns:
        An image of the same kind, type and range.

    Raises:
        UpscaleError: The image, the factor or the config cannot be used.

    >>> resize(np.full((4, 6), 200, np.uint8), 2.5).shape
    (10, 15)
    """
    inputs, chosen = _input([image]), load_config(config, sensor=sensor)
    return _as_kind_of(image, _run("resize", inputs, _resizing(inputs, scale, size), chosen, jobs))


def resize_with_uncertainty(
    image: Image,
    scale: Scale | None = None,
    *,
    size: Size | None = None,
    config: ConfigSource = "photo",
    sensor: SensorSource | None = None,
    jobs: int | None = None,
) -> tuple[Image, NDArray[np.float32]]:
    """Enlarge as `resize` does, and also return an HxW map of how far off each pixel may be.

    For about 90% of the pixels of a photo, the true luma is within that distance of the result's,
    in the image's own units.
    """
    inputs, chosen = _input([image]), load_config(config, sensor=sensor)
    result = _run("resize", inputs, _resizing(inputs, scale, size), chosen, jobs, uncertainty=True)
    assert result.uncertainty is not None
    return _as_kind_of(image, result), result.uncertainty


def rotate(
    image: Image,
    degrees: float,
    *,
    config: ConfigSource = "photo",
    sensor: SensorSource | None = None,
    canvas: Literal["same", "expand", "crop"] = "same",
    shift: tuple[float, float] = (0, 0),
    jobs: int | None = None,
) -> Image:
    """Turn an image counter-clockwise about its centre. The other arguments are as in `resize`.

    Args:
        canvas: `same` keeps the size, `expand` holds the whole image, and `crop` is the largest
            rectangle of the same shape with no empty corner. Empty pixels are 0, and masked
            in a masked array.
        shift: Pixels, or parts of one, by which the image then moves right and down.

    >>> rotate(np.array([[1, 2], [3, 4]], np.uint8), 90).tolist()
    [[2, 4], [1, 3]]
    """
    chosen = load_config(config, sensor=sensor)
    inputs = _input([image])
    geometry = Geometry.rotation(inputs.size, degrees, canvas, shift)
    return _as_kind_of(image, _run("rotate", inputs, geometry, chosen, jobs))


def stack(
    frames: Iterable[Image] | NDArray[Any],
    scale: Scale | None = None,
    *,
    size: Size | None = None,
    reference: int | None = None,
    config: ConfigSource = "photo",
    sensor: SensorSource | None = None,
    jobs: int | None = None,
) -> Image:
    """Recover one enlarged image from several frames of a scene. See `resize` for the rest.

    Frames that are left out, and a stack that can gain no detail, get a warning in the `upscale`
    logger.

    Args:
        frames: Arrays or Pillow images of one size and type, or one array of NxHxW or NxHxWxC.
        reference: The index of the frame whose framing the result has. By default the sharpest.

    Returns:
        An image of the reference's kind, type and range.

    >>> stack(np.full((3, 4, 6), 200, np.uint8), 2.5).shape
    (10, 15)
    """
    is_one = _is_pillow(frames) or (isinstance(frames, np.ndarray) and frames.ndim < 3)
    if is_one or isinstance(frames, str | os.PathLike) or not isinstance(frames, Iterable):
        raise UpscaleError("`frames` must be a sequence of images, or an array of NxHxW or NxHxWxC")
    images = list(frames)
    inputs = _input(images)
    if reference is not None:
        if not isinstance(reference, Integral) or not -len(images) <= reference < len(images):
            raise UpscaleError(
                f"the reference must be the index of one of the {len(images)} frames, "
                f"not {reference!r}"
            )
        inputs = replace(inputs, reference=int(reference) % len(images))
    geometry = _resizing(inputs, scale, size)
    result = _run("stack", inputs, geometry, load_config(config, sensor=sensor), jobs)
    return _as_kind_of(images[result.job.reference], result)


def _resizing(inputs: Input, scale: Scale | None, size: Size | None) -> Geometry:
    if size is None:
        size = scaled_size(inputs.size, 2 if scale is None else scale)
    elif scale is not None:
        raise UpscaleError("give `scale` or `size`, not both")
    return Geometry.resizing(inputs.size, checked_size(size))


def _run(
    name: str,
    inputs: Input,
    geometry: Geometry,
    config: Config,
    jobs: int | None,
    uncertainty: bool = False,
) -> Result:
    workers = Workers.of(jobs)
    job = plan_job(name, inputs, geometry, config, workers)
    result = render(job, workers, uncertainty=uncertainty)
    for number, cause in job.left_out.items():
        _log.warning("left out frame %d: it %s", number, cause)
    for warning in *job.unused_keys, *job.notes:
        _log.warning("%s", warning)
    return result


def _input(images: Sequence[Any]) -> Input:
    opened = list(map(_unpack, images))
    return Input(tuple(pixels for pixels, _ in opened), [provenance for _, provenance in opened])


def _is_pillow(image: object) -> bool:
    """Whether this is a Pillow image. The check avoids importing Pillow."""
    return "PIL.Image" in sys.modules and isinstance(image, sys.modules["PIL.Image"].Image)


def _unpack(image: Any) -> tuple[Pixels, Provenance]:
    if _is_pillow(image):
        from upscale.files import pillow

        return pillow.array_of(image), pillow.provenance_of(image)
    if not isinstance(image, np.ndarray):
        raise UpscaleError(
            f"an image must be a NumPy array or a Pillow image, not {type(image).__name__}; "
            "for a file, use `resize_file`"
        )
    return image if np.ma.isMaskedArray(image) else np.asarray(image), NO_PROVENANCE


def _as_kind_of(image: Any, result: Result) -> Any:
    """The result's pixels as an array or a Pillow image, whichever `image` is."""
    if not _is_pillow(image):
        return result.pixels
    from upscale.files import pillow

    lost: list[str] = []
    opened = pillow.image_like(image, result.pixels, result.job.geometry, lost)
    for thing in lost:
        _log.warning("not kept: %s", thing)
    return opened
