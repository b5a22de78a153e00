"""`upscale serve`: a local page on which photos are tuned by eye and saved."""

from upscale.serve.running import serving

__all__ = ["serving"]
