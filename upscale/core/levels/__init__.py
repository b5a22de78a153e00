"""Converting between an image's pixels and the planes that the numerics work on.

Planes are float32, and run from 0 to 255 whatever the image's type, so that noise and contrast
have one unit: the *level*. Colour is premultiplied by alpha.
"""

from upscale.core.levels.images import checked, new_image
from upscale.core.levels.planes import Levels
from upscale.core.levels.ranges import WHITE, Range, range_of

__all__ = ["WHITE", "Levels", "Range", "checked", "new_image", "range_of"]
