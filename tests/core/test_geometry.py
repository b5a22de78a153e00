"""The geometry says where the pixels really go."""

import numpy as np
import pytest
from PIL import Image, ImageOps

import upscale
from upscale.core.geometry import Geometry, Rectangle


def blob(x=19.5, y=13.5):
    rows, columns = np.indices((30, 44)) + 0.5
    return np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 6).astype(np.float32)


def centre(pixels):
    return tuple(np.tensordot(np.indices(pixels.shape) + 0.5, pixels)[::-1] / pixels.sum())


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_point_follows_pillows_orientation_and_then_a_resizing(orientation):
    image = Image.fromarray(blob())
    image.getexif()[274] = orientation
    image = ImageOps.exif_transpose(image)
    geometry = Geometry.upright((44, 30), orientation).then(Geometry.resizing(image.size, (90, 70)))
    assert geometry.point(19.5, 13.5) == pytest.approx(
        centre(np.asarray(image.resize((90, 70)))), abs=0.01
    )


@pytest.mark.parametrize("canvas", ["same", "expand", "crop"])
@pytest.mark.parametrize("degrees", [90, -20])
def test_a_point_follows_a_rotation(degrees, canvas):
    options = {"canvas": canvas, "shift": (1.5, -1)}
    turned = upscale.rotate(blob(), degrees, config="fast", **options)
    geometry = Geometry.rotation((44, 30), degrees, **options)
    assert geometry.target == turned.shape[::-1]
    assert geometry.point(19.5, 13.5) == pytest.approx(centre(turned), abs=0.02)


def test_rectangles_are_bounded_and_cut_to_the_target():
    square = Rectangle.around(50, 50, 10, 10)
    assert Geometry.rotation((100, 100), 45).rectangle(square) == pytest.approx(
        Rectangle.around(50, 50, 200**0.5, 200**0.5)
    )
    moved = [Geometry.rotation((100, 100), 0, shift=(x, 0)).rectangle(square) for x in (50, 60)]
    assert moved == [(95, 45, 5, 10), None]


def test_densities_keep_lengths_and_rounding_keeps_print_pixels_square():
    assert Geometry.upright((4, 6), 6).density((100, 200)) == (200, 100)
    assert Geometry.rotation((4, 6), 33).density((300, 300)) == (300, 300)
    rounded = Geometry.resizing((10, 7), (15, 11))
    assert rounded.density((70, 70)) == (105, 110)
    assert rounded.print_density((70, 70)) == (105, 105)
