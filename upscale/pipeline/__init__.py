"""A config and an acquisition turned into a plan of stages, which runs over tiles."""

from upscale.pipeline.enlarging import Enlargement, Result, enlarge, measure
from upscale.pipeline.rotating import rotate

__all__ = ["Enlargement", "Result", "enlarge", "measure", "rotate"]
