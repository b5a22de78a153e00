"""Make docs/images/error-kernels.png. Needs matplotlib, from the `bench` extra."""

import matplotlib.pyplot as plt
import numpy as np
from figures import IMAGES

from upscale.linear.error_kernel import error_kernel

PANELS = {
    "Degrees 0 to 2": (
        "nearest",
        "bilinear",
        "shifted-linear",
        "condat1",
        "sacht1",
        "condat2",
        "sacht2",
    ),
    "Cubic and wider": (
        "keys",
        "lanczos",
        "bspline3",
        "condat3",
        "bspline5",
        "sacht3",
        "madani-sinc",
    ),
}

if __name__ == "__main__":
    shares = np.linspace(0.01, 1, 300)
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.8), sharey=True, layout="constrained")
    for axes, (title, names) in zip(panels, PANELS.items(), strict=True):
        for name in names:
            axes.plot(shares, 10 * np.log10(error_kernel(name, np.pi * shares)), label=name)
        axes.set(title=title, xlabel="Frequency, as a share of Nyquist", xlim=(0, 1), ylim=(-80, 0))
        axes.grid(alpha=0.3)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False)
    panels[0].set_ylabel("Error kernel in dB (lower is better)")
    figure.savefig(IMAGES / "error-kernels.png", dpi=96)
