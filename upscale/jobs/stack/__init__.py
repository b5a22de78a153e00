"""Several frames of one scene, recovered as one image. Each frame is more functionals."""

from upscale.jobs.stack.stacks import registered

__all__ = ["registered"]
