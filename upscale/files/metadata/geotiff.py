"""Where a TIFF lies on the map (OGC GeoTIFF 1.1), and what GDAL notes about its values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from upscale.core.geometry import Geometry
from upscale.files.metadata.ifd import DOUBLE, SHORT, Directory, IfdFormat, text_entry

_SCALE, _TIEPOINTS, _TRANSFORMATION = 33550, 33922, 34264
_KEYS, _KEY_NUMBERS, _KEY_TEXT, _NOTES, _CAMERA_MODEL = 34735, 34736, 34737, 42112, 50844
_NUMERIC = (_SCALE, _TIEPOINTS, _TRANSFORMATION, _KEYS, _KEY_NUMBERS, _CAMERA_MODEL)
TAGS = (*_NUMERIC, _KEY_TEXT, _NOTES)
_PIXEL_IS_POINT = (1025, 0, 1, 2)
_CODING = re.compile(rb'<Item [^<>]*domain="IMAGE_STRUCTURE"[^<]*+</Item>\s*')
_STATISTIC = re.compile(rb'<Item name="STATISTICS_[^<]*+</Item>\s*')


@dataclass(frozen=True)
class Georeference:
    numbers: dict[int, tuple[float, ...]]
    """The values of the numeric GeoTIFF tags, by tag number."""
    texts: dict[int, bytes]

    @staticmethod
    def read(layout: IfdFormat, tags: Directory) -> "Georeference | None":
        numbers = {tag: layout.numbers(tags[tag]) for tag in _NUMERIC if tag in tags}
        numbers = {tag: values for tag, values in numbers.items() if _is_valid(tag, values)}
        texts = {tag: tags[tag].value.rstrip(b"\0") for tag in (_KEY_TEXT, _NOTES) if tag in tags}
        notes = _CODING.sub(b"", texts.pop(_NOTES, b""))
        texts |= {_NOTES: notes} if b"<Item" in notes else {}
        return Georeference(numbers, texts) if numbers or texts else None

    def tags(self, layout: IfdFormat) -> Directory:
        return {
            tag: layout.entry(SHORT if tag == _KEYS else DOUBLE, *values)
            for tag, values in self.numbers.items()
        } | {tag: text_entry(text) for tag, text in self.texts.items()}

    def transformed(self, geometry: Geometry, lost: list[str]) -> "Georeference":
        """A copy for the resized or rotated image, in which each point keeps its map position."""
        if geometry.is_identity:
            return self
        numbers, texts = dict(self.numbers), dict(self.texts)
        if numbers.pop(_CAMERA_MODEL, None):
            lost.append("the satellite's camera model (RPC)")
        if _STATISTIC.search(texts.get(_NOTES, b"")):
            texts[_NOTES] = _STATISTIC.sub(b"", texts[_NOTES])
            lost.append("GDAL's statistics of the values")
        forward = self._in_raster_space(geometry)
        tiepoints = np.reshape(numbers.pop(_TIEPOINTS, ()), (-1, 6)).astype(float)
        scale, matrix = numbers.pop(_SCALE, None), numbers.pop(_TRANSFORMATION, None)
        scale = scale and (*scale, 0.0)  # Some programs leave the third out.
        if scale and len(tiepoints):
            # GDAL takes north to be up, whatever the sign.
            to_map = np.diag([scale[0], -abs(scale[1]), scale[2], 1.0])
            to_map[:3, 3] = tiepoints[0, 3:] - to_map[:3, :3] @ tiepoints[0, :3]
            numbers |= _affine_tags(to_map @ np.linalg.inv(forward))
        elif matrix:
            numbers |= _affine_tags(np.reshape(matrix, (4, 4)) @ np.linalg.inv(forward))
        elif len(tiepoints):  # Ground control points.
            tiepoints[:, :3] = tiepoints[:, :3] @ forward[:3, :3].T + forward[:3, 3]
            numbers[_TIEPOINTS] = tuple(tiepoints.flat)
        elif scale:
            across, down = geometry.density((1 / scale[0], 1 / scale[1]))
            numbers[_SCALE] = 1 / across, 1 / down, scale[2]
        return replace(self, numbers=numbers, texts=texts)

    def _in_raster_space(self, geometry: Geometry) -> np.ndarray:
        """The geometry as a 4x4 matrix on GeoTIFF's raster coordinates (column, row, value, 1).

        Some files count from the first pixel's centre, and others from its corner.
        """
        keys = self.numbers.get(_KEYS, ())
        is_point = any(keys[at : at + 4] == _PIXEL_IS_POINT for at in range(4, len(keys), 4))
        origin = 0.5 if is_point else 0.0
        forward = np.eye(4)
        forward[:2, :2] = geometry.matrix[:2, :2]
        forward[:2, 3] = np.subtract(geometry.point(origin, origin), origin)
        return forward


def _affine_tags(to_map: np.ndarray) -> dict[int, tuple[float, ...]]:
    """The tags for a raster-to-map matrix. If north is up they are a tiepoint and a scale, which
    more programs read than a 4x4 matrix."""
    across, down, value, _ = np.diag(to_map)
    if np.count_nonzero(to_map[:3, :3] - np.diag([across, down, value])) or min(across, -down) <= 0:
        return {_TRANSFORMATION: tuple(to_map.flat)}
    return {_SCALE: (across, -down, value), _TIEPOINTS: (0, 0, 0, *to_map[:3, 3])}


def _is_valid(tag: int, values: tuple[float, ...]) -> bool:
    if tag == _KEYS:
        return bool(values) and all(type(value) is int and 0 <= value < 2**16 for value in values)
    whole = {
        _SCALE: len(values) >= 2 and all(abs(side) > 1e-100 for side in values[:2]),
        _TIEPOINTS: len(values) % 6 == 0,
        _TRANSFORMATION: len(values) == 16,
    }
    return bool(values) and whole.get(tag, True) and all(abs(value) < 1e100 for value in values)
