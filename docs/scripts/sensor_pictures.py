"""Make the pictures of docs/sensors.md: each footprint, and what the right sensor changes.

The photo is scikit-image's sample of a cameraman (Lav Varshney, CC0).
"""

import numpy as np
from figures import save_panels
from PIL import Image
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import upscale
from upscale.config import load_config, load_sensor
from upscale.core.sensor import Sensor
from upscale.jobs import enlarge
from upscale.jobs.resize import measure
from upscale.serve.browser_png import footprint_picture

CROP = np.s_[110:220, 215:325]


def recoveries(caption: str, sensor: Sensor) -> dict[str, np.ndarray]:
    """The photo as `sensor` takes it at half size, enlarged without and with that knowledge."""
    truth = data.camera()
    taken = measure(truth, (256, 256), sensor)
    taken = taken + np.random.default_rng(0).normal(0, sensor.noise or 0, taken.shape)
    small = np.rint(taken).clip(0, 255).astype(np.uint8)
    results = {
        "Lanczos": np.asarray(Image.fromarray(small).resize((512, 512), Image.Resampling.LANCZOS)),
        "auto": enlarge(small, (512, 512), load_config()).pixels,
        "Told the sensor": enlarge(small, (512, 512), load_config(sensor=sensor)).pixels,
    }
    panels = {caption: small.repeat(2, axis=0).repeat(2, axis=1)[CROP]}
    for name, result in results.items():
        panels[f"{name}, {peak_signal_noise_ratio(truth, result):.1f} dB"] = result[CROP]
    return panels


def shaken() -> dict[str, np.ndarray]:
    sensor, crop = Sensor(motion=(4, -3)), np.s_[70:290, 170:390]
    taken = measure(data.camera(), (256, 256), sensor)
    taken += np.random.default_rng(0).normal(0, 1, taken.shape)
    small = Image.fromarray(np.rint(taken).clip(0, 255).astype(np.uint8))
    results = {
        "Lanczos": small.resize((512, 512), Image.Resampling.LANCZOS),
        'upscale --set "sensor.motion=[4, -3]"': upscale.resize(small, sensor=sensor),
    }
    return {caption: np.asarray(result)[crop] for caption, result in results.items()}


if __name__ == "__main__":
    names = ("box", "gaussian", "bicubic", "lanczos", "scanner", "diamond")
    save_panels("footprints.png", {name: footprint_picture(load_sensor(name)) for name in names})
    save_panels("motion.png", shaken(), zoom=2)
    save_panels(
        "sensors.png",
        recoveries("Input: box, blur 0.7, noise 1", Sensor(shape="box", blur=0.7, noise=1)),
        recoveries("Input: box, noise 8", Sensor(shape="box", noise=8)),
        zoom=2,
    )
