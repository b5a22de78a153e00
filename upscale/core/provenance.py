"""What a file says about how its pixels came to be."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Compression:
    """A JPEG's tables and chroma subsampling, on the upright image's axes."""

    luma_table: tuple[int, ...]
    """The 64 quantisation steps of luma, row by row."""
    chroma_table: tuple[int, ...] | None = None
    subsampling: tuple[int, int] = (1, 1)
    """Pixels per chroma sample, (x, y)."""

    @property
    def luma_error(self) -> float:
        """The standard deviation of the rounding of luma, in levels."""
        return _rounding_error(self.luma_table)

    @property
    def chroma_error(self) -> float:
        return _rounding_error(self.chroma_table or self.luma_table)


def _rounding_error(table: tuple[int, ...]) -> float:
    """The quantisation error of the ten lowest frequencies. Most higher ones are zero anyway."""
    lowest = [step for index, step in enumerate(table) if index // 8 + index % 8 < 4]
    return sum(lowest) / len(lowest) / 12**0.5


@dataclass(frozen=True)
class Provenance:
    """What a file's metadata says of its pixels' origin. An array in memory has only defaults."""

    compression: Compression | None = None
    from_camera: bool = False
    """Whether the file names a camera's make."""
    white: float | None = None
    """The value that the file declares as its maximum."""


NO_PROVENANCE = Provenance()
