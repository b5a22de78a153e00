"""A config turned into stages, and run over tiles."""

from upscale.pipeline.enlarging import Result, enlarge, measure

__all__ = ["Result", "enlarge", "measure"]
