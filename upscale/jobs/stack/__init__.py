"""Several frames of one scene, recovered as one image. Each frame is more functionals."""

from upscale.jobs.stack.planning import plan_stack

__all__ = ["plan_stack"]
