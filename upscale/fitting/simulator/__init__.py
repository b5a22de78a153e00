"""The simulator of histories, on which the estimator and the classes for damage are fitted.

A picture that `auto` misjudges calls for a new step here, or a wider range, and not for a rule.
"""

from upscale.fitting.simulator.degradations import SimulatedImage, Simulator
from upscale.fitting.simulator.subjects import Subjects

__all__ = ["SimulatedImage", "Simulator", "Subjects"]
