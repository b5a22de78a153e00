"""The degradation simulator, whose pictures the estimator and the bank's families are fitted on.

It resembles the random degradation models of BSRGAN (Zhang and others, 2021) and Real-ESRGAN (Wang
and others, 2021), and also measures what it did to each picture.

A picture that `auto` misjudges calls for a new step here, or a wider range, and not for a rule.
"""

from upscale.fitting.simulator.degradations import SimulatedImage, Simulator
from upscale.fitting.simulator.subjects import Subjects

__all__ = ["SimulatedImage", "Simulator", "Subjects"]
