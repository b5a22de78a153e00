"""Several frames of one scene, recovered as one image. Each frame is more functionals."""

from upscale.jobs.stack.stacks import Stacked, check_alike, stack

__all__ = ["Stacked", "check_alike", "stack"]
