"""Model files: the networks' weights as plain arrays, in NumPy's `.npz` format.

`format` holds the format's version and `about` a JSON text. `event/NAME` and `timing/NAME` are the
layers of `design.layer_shapes`, and `wavelet/NAME` those of
`design.STACK_LAYERS`; each has a `NAME_bias`. `confidence` holds the factors of
`quality/confidence.py`. The layers `light-timing/NAME` may be absent.
Nothing is ever unpickled.
"""

import hashlib
import io
import json
import math
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from fbpick.errors import ConfigError
from fbpick.picking.network.design import (
    CONFIDENCE_FACTORS,
    DESIGNS,
    LIGHT_TIMING,
    STACK_LAYERS,
    TIMING,
    Design,
    layer_shapes,
)

SHIPPED = Path(__file__).with_name("weights.npz")
MODEL_FORMAT = 1
MOST_MODEL_BYTES = 16 << 20
_MOST_ABOUT_BYTES = 1 << 16
_REMEDY = "Give a file that `fbpick train` wrote, or leave pick.model out."

Networks = dict[str, dict[str, np.ndarray]]  # each network's weights, by its name


@dataclass(frozen=True, eq=False)
class Model:
    """The contents of a model file."""

    networks: Networks
    confidence: np.ndarray
    about: dict[str, Any]  # what it was trained on, for people to read

    def to_bytes(self) -> bytes:
        """The file. The same model always gives the same bytes."""
        arrays: dict[str, np.ndarray] = {
            "format": np.array(MODEL_FORMAT, np.int64),
            "about": np.frombuffer(json.dumps(self.about).encode(), np.uint8),
            "confidence": self.confidence.astype(np.float64),
        }
        for network, weights in sorted(self.networks.items()):
            for name, values in sorted(weights.items()):
                arrays[f"{network}/{name}"] = values.astype(np.float16)
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                    np.lib.format.write_array(file, array, allow_pickle=False)
        return buffer.getvalue()

    @property
    def lightest_timing(self) -> Design:
        """The light timing network, or the full one in a model that has no other."""
        return LIGHT_TIMING if LIGHT_TIMING.name in self.networks else TIMING

    @cached_property
    def packed(self) -> dict[Design, tuple[np.ndarray, np.ndarray]]:
        """Each network's weights and table of layers, as `convolution.Network` holds them."""
        designs = {*DESIGNS, self.lightest_timing}
        return {design: _packed(design, self.networks[design.name]) for design in designs}


def model_path(setting: str) -> Path:
    """The file that a value of `pick.model` stands for."""
    return Path(setting) if setting else SHIPPED


def model_digest(path: Path) -> str:
    """The start of the file's SHA-256, by which run records name their weights."""
    return hashlib.sha256(_read(path)).hexdigest()[:32]


def load_model(path: Path) -> Model:
    """Read and check a model file. It is read again only once it has changed."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise ConfigError(f"{path}: pick.model names no such file. {_REMEDY}") from None
    except OSError as error:
        raise _unreadable(path, error) from None
    return _loaded(path, (status.st_ino, status.st_size, status.st_mtime_ns))


@lru_cache(maxsize=4)
def _loaded(path: Path, stamp: tuple[int, ...]) -> Model:
    try:
        with zipfile.ZipFile(io.BytesIO(_read(path))) as archive:
            return _parsed(path, archive)
    except KeyError:
        raise ConfigError(f"{path}: it is not an fbpick model. {_REMEDY}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise ConfigError(
            f"{path}: it is damaged, or is not an fbpick model ({error}). {_REMEDY}"
        ) from None


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise ConfigError(f"{path}: pick.model is not a regular file. {_REMEDY}")
        with path.open("rb") as file:
            content = file.read(MOST_MODEL_BYTES + 1)
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(content) > MOST_MODEL_BYTES:
        raise ConfigError(
            f"{path}: it is over the limit of {MOST_MODEL_BYTES >> 20} MB for a model. {_REMEDY}"
        )
    return content


def _unreadable(path: Path, error: OSError) -> ConfigError:
    return ConfigError(f"{path}: pick.model cannot be read: {error.strerror}. {_REMEDY}")


def _parsed(path: Path, archive: zipfile.ZipFile) -> Model:
    version = int(_array(archive, "format", ()))
    if version != MODEL_FORMAT:
        raise ConfigError(
            f"{path}: it is a model of format {version}, and this fbpick reads format "
            f"{MODEL_FORMAT}. Upgrade fbpick, or train the model again."
        )
    designs = list(DESIGNS)
    if any(name.startswith(f"{LIGHT_TIMING.name}/") for name in archive.namelist()):
        designs.append(LIGHT_TIMING)
    layers: dict[str, Any] = {design.name: layer_shapes(design) for design in designs}
    networks: Networks = {}
    for network, shapes in (layers | {"wavelet": STACK_LAYERS}).items():
        networks[network] = {}
        for layer, shape in shapes.items():
            for name, wanted in ((layer, shape), (f"{layer}_bias", shape[-1:])):
                values = _array(archive, f"{network}/{name}", wanted)
                networks[network][name] = values.astype(np.float32)
    about = json.loads(_array(archive, "about", None).tobytes())
    if not isinstance(about, dict):
        raise ValueError("its description is not a table")
    return Model(networks, _array(archive, "confidence", CONFIDENCE_FACTORS), about)


def _array(archive: zipfile.ZipFile, name: str, wanted: tuple[int, ...] | None) -> np.ndarray:
    """An array of finite numbers, whose shape is checked before its values are read."""
    with archive.open(f"{name}.npy") as file:
        shape, is_fortran, dtype = _header(file)
        count = math.prod(shape)
        is_right = 0 <= count <= _MOST_ABOUT_BYTES if wanted is None else shape == wanted
        if not is_right or dtype.kind not in "fiu":
            raise ValueError(f"{name} has shape {shape} and type {dtype}")
        # Reading past the end makes the archive check its checksum.
        values = np.frombuffer(file.read(count * dtype.itemsize + 1), dtype)
    if dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"{name} holds values that are not finite")
    return values.reshape(shape, order="F" if is_fortran else "C")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) != (1, 0):
        raise ValueError("an array has an unknown layout")
    return np.lib.format.read_array_header_1_0(file)


def _packed(design: Design, weights: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    from fbpick.kernels.tiles import aligned_row
    from fbpick.picking.network.winograd import FILTER_TRANSFORM

    parts: list[np.ndarray] = []
    layers = []
    for name in layer_shapes(design):
        filters = weights[name][None]
        is_strided = name.startswith("down")
        if filters.shape[2] == FILTER_TRANSFORM.shape[1] and not is_strided:
            filters = np.tensordot(FILTER_TRANSFORM, weights[name], (1, 1))[:, :, None]
        components, traces, positions, _, outputs = filters.shape
        layers.append((sum(map(len, parts)), components, traces, positions, outputs))
        parts += [weights[f"{name}_bias"], filters.ravel()]
    row = aligned_row(sum(map(len, parts)))
    np.concatenate(parts, out=row[0])
    return row, np.array(layers, np.int64)
