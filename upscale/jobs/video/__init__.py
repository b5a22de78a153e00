"""Enlarging a video: each frame's luma is a job, chroma follows it, and results are steadied."""

from upscale.jobs.video.clip import Clip
from upscale.jobs.video.estimation import follow_acquisition

__all__ = ["Clip", "follow_acquisition"]
