"""A config and an acquisition turned into a plan of stages, which runs over tiles."""

from upscale.jobs.resize import Enlargement, Result, enlarge, measure
from upscale.jobs.rotate import rotate

__all__ = ["Enlargement", "Result", "enlarge", "measure", "rotate"]
