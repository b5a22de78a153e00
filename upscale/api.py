"""The library's calls for images in memory."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from upscale.config import Config, load_config
from upscale.errors import UpscaleError
from upscale.grid import Scale, Size, checked_size, scaled_size
from upscale.sensor import Sensor


def resize(image, scale=None, *, size=None, config="photo", sensor=None, jobs=None):
    from upscale import pipeline

    size = checked_size(size) if size else scaled_size(image.shape[1::-1], scale or 2)
    return pipeline.enlarge(image, size, load_config(config, sensor=sensor), jobs=jobs).pixels
