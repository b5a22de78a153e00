"""What recorded an image: declared by the user or its file, or estimated from its pixels."""

from upscale.acquisition.record import Acquisition
from upscale.acquisition.resolving import acquire, as_declared, with_estimates

__all__ = ["Acquisition", "acquire", "as_declared", "with_estimates"]
