"""Image files: finding, decoding and encoding them, with their metadata."""

from upscale.files.atomic import atomic_write
from upscale.files.picture import Picture
from upscale.files.pillow import compression_of
from upscale.files.read import read_image
from upscale.files.walk import find_images
from upscale.files.write import write_image

__all__ = ["Picture", "atomic_write", "compression_of", "find_images", "read_image", "write_image"]
