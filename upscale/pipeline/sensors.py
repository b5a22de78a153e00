"""The sensor and the noise that each kind of stage is given. They are all derived here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upscale.acquisition import Acquisition
from upscale.config import Config
from upscale.footprint import weakest_response
from upscale.sensor import BICUBIC, Sensor, centred

_NEARLY_BLIND = 0.04
"""A sensor that passes less than this of some wave cannot be undone as if its pixels were exact."""


def left_by_denoising(noise: float) -> float:
    """Denoising leaves about a third of the noise, and all of it below one level."""
    return max(noise / 3, min(noise, 1))


@dataclass(frozen=True)
class StageSensors:
    """An acquisition as a config's stages see it."""

    known: Acquisition
    config: Config

    @cached_property
    def footprint(self) -> Sensor:
        """What one pixel measured, without its noise."""
        if self.config.local and self.config.local.functionals == "samples":
            return Sensor(shape="point")
        return centred(self.known.sensor).model_copy(update={"noise": None})

    @property
    def noise(self) -> float:
        """`denoise` scales it. Above 1 that also finds some where none was estimated."""
        return self.known.noise * self.config.denoise + max(self.config.denoise - 1, 0)

    @property
    def rounding(self) -> float:
        """The error of a JPEG's luma, scaled by `denoise`."""
        return self.known.rounding * self.config.denoise

    @property
    def chroma_rounding(self) -> float:
        compression = self.known.compression
        return compression.chroma_error * self.config.denoise if compression else 0

    @property
    def is_exact(self) -> bool:
        return self.known.is_exact and not self.noise

    @property
    def is_nearly_blind(self) -> bool:
        return weakest_response(self.footprint) < _NEARLY_BLIND

    @property
    def must_reproduce(self) -> bool:
        """Whether measuring the result must give the input back: exact pixels were described."""
        sources = self.known.sources
        is_described = "declared" in (sources["footprint"], sources["noise"])
        return is_described and self.is_exact and not self.linear.noise

    @cached_property
    def linear(self) -> Sensor:
        """For linear filters and local classes, which take all damage as noise.

        Even a finely quantised JPEG has usually been sharpened or compressed before, which counts
        as one level.
        """
        least = min(self.config.denoise, 1) if self.known.compression or self.known.by_camera else 0
        return self.with_noise(max(self.noise, self.rounding, least))

    @cached_property
    def colour(self) -> Sensor:
        """For the channels that follow luma, once learned classes have cleaned them.

        Cameras sharpen luma alone, and an estimated blur is undone through luma's new detail.
        """
        if self.footprint == BICUBIC or self.known.sources["blur"] == "estimated":
            return BICUBIC
        cleaned = self.with_noise(left_by_denoising(max(self.noise, self.rounding)))
        return cleaned.model_copy(update={"sharpening": None})

    def with_noise(self, noise: float) -> Sensor:
        """The footprint with that noise, in quarter levels so that files share their filters."""
        noise = max(round(4 * noise) / 4 or noise, self._least_noise)
        return self.footprint.model_copy(update={"noise": noise or None})

    @cached_property
    def _least_noise(self) -> float:
        """The error that undoing the footprint must allow for, even in pixels said to be exact."""
        if self.footprint.weights:
            table = np.array(self.footprint.weights)
            if not (np.allclose(table, table[::-1]) and np.allclose(table, table[:, ::-1])):
                return 1  # What a lopsided footprint sees past a border is not the mirror image.
        return 0.3 if self.is_nearly_blind else 0  # The rounding to 8 bits.
