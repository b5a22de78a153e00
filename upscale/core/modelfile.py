"""The container of every fitted model: an .npz file with a kind and a version, and no pickle."""

import hashlib
import io
import math
import mmap
import struct
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from functools import lru_cache
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from upscale.core.errors import ConfigError
from upscale.core.shipped import MODELS

MAX_BYTES = 256 * 2**20
"""The most that a model's arrays may take once unpacked."""

_MAX_ARRAYS = 1000
_LINE = 64
"""The bytes of a cache line. Uncompressed arrays begin on one, so they can be used in place."""
_LOCAL_HEADER, _PADDING_FIELD = 30, 0xD935
"""The size of a ZIP member's header less its name, and the extra field that Android pads with."""
_DAMAGE_ERRORS = (
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TokenError,
    TypeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
)


def locate(name_or_path: str | PathLike[str]) -> Path:
    """The file of the shipped model of that name, in any letter case; else the path, absolute."""
    if isinstance(name_or_path, str):
        for shipped in MODELS.glob("*.npz"):
            if shipped.stem == name_or_path.strip().lower():
                return shipped
    return Path(name_or_path).expanduser().absolute()


def write_model(
    path: str | PathLike[str], kind: str, version: int, arrays: Mapping[str, ArrayLike]
) -> None:
    """Write a model's file atomically. The same arrays give the same bytes."""
    path = Path(path)
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("xb") as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in sorted({**arrays, "kind": kind, "version": version}.items()):
                # A bare ZipInfo carries a fixed date, where numpy.savez may stamp the time.
                member = zipfile.ZipInfo(f"{name}.npy")
                # Fitted weights hardly compress, and unpacking them would delay every start.
                if np.asarray(array).nbytes < 2**10:
                    member.compress_type = zipfile.ZIP_DEFLATED
                else:
                    gap = -(file.tell() + _LOCAL_HEADER + len(member.filename) + 6) % _LINE
                    member.extra = struct.pack("<3H", _PADDING_FIELD, 2 + gap, _LINE) + bytes(gap)
                with archive.open(member, "w") as stream:
                    npy.write_array(stream, np.asarray(array), allow_pickle=False)
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def read_model(path: str | PathLike[str], kind: str, version: int) -> dict[str, NDArray[Any]]:
    """The arrays given to `write_model`, if the file is of this kind and `version` or older.

    A shipped model is mapped, so that a run pays only for the classes that it uses. Any other is
    read whole, which verifies its checksums.
    """
    path = Path(path)
    try:
        if not path.is_file():
            raise ConfigError(f"{path}: no such model file")
        file = path.open("rb")
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            members = archive.infolist()
            if not {"kind.npy", "version.npy"} <= set(archive.namelist()):
                raise ConfigError(f"{path}: not a model made by `upscale fit`")
            if len(members) > _MAX_ARRAYS or sum(m.file_size for m in members) > MAX_BYTES:
                raise ConfigError(f"{path}: too large for a model (limit {MAX_BYTES >> 20} MB)")
            is_shipped = path.parent == MODELS
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY) if is_shipped else None
            arrays = {m.filename[:-4]: _read_array(archive, m, mapped) for m in members}
        found_kind, found_version = str(arrays.pop("kind").item()), int(arrays.pop("version"))
    except ConfigError:
        raise
    except _DAMAGE_ERRORS as error:
        raise ConfigError(f"{path}: damaged, or not a model file; fit or copy it again") from error
    if found_kind != kind:
        raise ConfigError(f"{path}: holds a model of kind {found_kind[:40]!r}, not {kind!r}")
    if found_version > version:
        raise ConfigError(
            f"{path}: its format version {found_version} is newer than {version}, "
            "the last that this release reads; upgrade upscale"
        )
    return arrays


def _read_array(
    archive: zipfile.ZipFile, member: zipfile.ZipInfo, mapped: mmap.mmap | None
) -> NDArray[Any]:
    """Read one array. NumPy allocates whatever a header claims, so the claim is checked first."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("other compressions are unpacked without a bound")
    if mapped and member.compress_type == zipfile.ZIP_STORED:
        start = member.header_offset + _LOCAL_HEADER
        start += sum(struct.unpack_from("<2H", mapped, start - 4))
        content = memoryview(mapped)[start : start + member.file_size]
    else:
        with archive.open(member) as stream:
            content = memoryview(bytearray(stream.read(member.file_size)))
    # The header follows the magic string, the version, and its own length in 2 or 4 bytes.
    size = 2 if content[6:7] == b"\1" else 4
    start = 8 + size + int.from_bytes(content[8 : 8 + size], "little")
    shape, by_columns, dtype = _parsed_header(bytes(content[:start]))
    if math.prod(shape) * dtype.itemsize != len(content) - start:
        raise ValueError("the header does not match the data")
    values = np.frombuffer(content[start:], dtype)  # This refuses objects.
    return values.reshape(shape, order="F" if by_columns else "C")


@lru_cache
def _parsed_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """An array's shape, order and type. Parsing is slow, and a family's arrays have the same."""
    is_old = npy.read_magic(stream := io.BytesIO(header)) == (1, 0)
    return (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)


def digest(path: Path) -> str:
    """A hash of a model's content, made from the checksums that its archive holds."""
    with zipfile.ZipFile(path) as archive:
        sums = [(member.filename, member.CRC) for member in archive.infolist()]
    return hashlib.sha256(repr(sorted(sums)).encode()).hexdigest()
