"""An acquisition's sensor and errors, as each kind of stage is given them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upscale.acquisition import Acquisition
from upscale.acquisition.estimate import WHITE_SPECTRUM, Octaves
from upscale.config import Config
from upscale.core.footprint import tabulated, weakest_response
from upscale.core.sensor import BICUBIC, Sensor, centred
from upscale.learned import crisp, lenses

_ILL_CONDITIONED = 0.04
"""The least gain, at any frequency, at which a PSF can be undone as if its pixels were exact."""
_ROUNDING, _LEAST_ESTIMATE = 0.3, 1.0
"""The error of rounding to 8 bits, and the least noise to assume if none is declared, in levels."""


@dataclass(frozen=True)
class StageSensors:
    """The sensor and the errors that each stage assumes, given an acquisition and a config."""

    acquisition: Acquisition
    config: Config

    @cached_property
    def footprint(self) -> Sensor:
        """What one pixel measured, without its noise."""
        if self.config.local and self.config.local.functionals == "samples":
            return Sensor(shape="point")
        return tabulated(centred(self.acquisition.sensor)).model_copy(update={"noise": None})

    @property
    def noise(self) -> float:
        return self._scaled(self.acquisition.noise)

    @property
    def degradation(self) -> float:
        """Luma's errors to remove, in levels: more for crisp classes, which sharpen any noise."""
        acquisition = self.acquisition
        noisy = crisp.feared_share(acquisition.kinds.noise) * (1 - acquisition.camera / 2)
        return self._scaled(
            acquisition.degradation * (1 + crisp.EXTRA_DENOISE * self.config.crispness * noisy)
        )

    @property
    def luma_degradation(self) -> Octaves:
        """Luma's errors to remove in each octave, in levels."""
        return tuple(self.degradation * share for share in self.acquisition.spectrum)

    @property
    def chroma_degradation(self) -> Octaves:
        return tuple(map(self._scaled, self.acquisition.chroma_degradation, WHITE_SPECTRUM))

    def _scaled(self, error: float, added: float = 1) -> float:
        """Scale an error by `denoise`, which above 1 also adds some where none was estimated."""
        return error * self.config.denoise + added * max(self.config.denoise - 1, 0)

    @property
    def quantisation_error(self) -> float:
        return self.acquisition.quantisation_error * self.config.denoise

    @property
    def subsampling(self) -> tuple[tuple[int, int], float] | None:
        """Pixels per sample of chroma, and how sure that is: from the file, else the estimate."""
        compression = self.acquisition.compression
        if compression and compression.subsampling != (1, 1):
            return compression.subsampling, 1
        return ((2, 2), self.acquisition.subsampled) if self.acquisition.subsampled else None

    @property
    def is_exact(self) -> bool:
        return self.acquisition.is_exact and not self.noise

    @property
    def is_ill_conditioned(self) -> bool:
        is_declared = "declared" in (
            self.acquisition.sources["footprint"],
            self.acquisition.sources["blur"],
        )
        return is_declared and weakest_response(self.footprint) < _ILL_CONDITIONED

    @property
    def psf_mismatch(self) -> float:
        """How far the PSF is unlike those that classes were fitted for, and needs deconvolving."""
        return lenses.psf_mismatch(self.footprint)

    @property
    def deconvolution_noise(self) -> float:
        """The noise for deconvolution. Unless it is declared, it allows for an inexact PSF."""
        if self.acquisition.sources["noise"] == "declared":
            return math.hypot(self.noise, self.quantisation_error, _ROUNDING)
        # A blurred picture loses less to a coarse quantiser than a sharp one does.
        loss = math.hypot(*self.acquisition.losses)
        error = math.hypot(self.acquisition.noise, min(loss, (loss + 6) / 4))
        return max(self._scaled(error), _LEAST_ESTIMATE)

    @property
    def must_reproduce(self) -> bool:
        """Whether measuring the result must give the input back: exact pixels were described."""
        sources = self.acquisition.sources
        is_described = "declared" in (sources["footprint"], sources["noise"])
        return is_described and self.is_exact and not self.for_linear.noise

    @cached_property
    def for_linear(self) -> Sensor:
        """The sensor for linear filters and local classes, which take all degradation as noise.

        Even a fine JPEG has usually been sharpened or compressed before, which counts as one level.
        """
        least = (
            min(self.config.denoise, 1)
            if self.acquisition.compression or self.acquisition.camera
            else 0
        )
        noise = self.noise
        if self.acquisition.sources["noise"] == "estimated" and not self.config.learned:
            noise *= math.sqrt(1 - self.acquisition.graininess)  # Filters only remove white noise.
        return self.with_noise(max(noise, self.quantisation_error, least))

    @cached_property
    def for_colour(self) -> Sensor:
        """The sensor for the channels that follow luma, once learned classes have cleaned them.

        Cameras sharpen luma alone, and an estimated blur is undone through luma's new detail.
        """
        if self.footprint == BICUBIC or self.acquisition.sources["blur"] == "estimated":
            return BICUBIC
        return self.after_restoring.model_copy(update={"sharpening": None})

    @cached_property
    def after_restoring(self) -> Sensor:
        """The sensor of restored pixels. Classes leave a third of the degradation, or one level."""
        return self.with_noise(max(self.degradation / 3, min(self.degradation, 1)))

    @cached_property
    def for_clean_cascade(self) -> Sensor:
        """The sensor for the classes of exact pixels. It omits an estimated lens blur."""
        return (
            BICUBIC if self.acquisition.lens or self.footprint == BICUBIC else self.after_restoring
        )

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
        return _ROUNDING if self.is_ill_conditioned else 0
