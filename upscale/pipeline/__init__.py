"""A config turned into stages, and run over tiles."""

from upscale.pipeline.enlarging import Result, enlarge, measure
from upscale.pipeline.rotating import rotate

__all__ = ["Result", "enlarge", "measure", "rotate"]
