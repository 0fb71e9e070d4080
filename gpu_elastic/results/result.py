"""Reading a result."""

import copy
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Generic, TypeVar

import h5py

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.settings import QUANTITIES
from gpu_elastic.results import storage
from gpu_elastic.results.tree import Group

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Patch:
    """A snapshot on one block. ``x`` and ``z`` are (row, column), with rows going upward.

    ``values`` is (component, row, column), or (row, column) for pressure and the like.
    """

    x: Array
    z: Array
    values: Array


@dataclass(frozen=True, eq=False)
class FibreRecord:
    """A fibre's channels. ``strain`` and ``strain_rate`` (1/s) are (channel, time)."""

    name: str
    gauge_length: float
    distance: Array
    x: Array
    z: Array
    strain: Array
    strain_rate: Array


class _Copied(Generic[T]):
    """An attribute that is handed out as a copy, so that changing that cannot spoil the result."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: Any, owner: type) -> T:
        return self if result is None else copy.copy(vars(result)[self.name])  # type: ignore[return-value]

    def __set__(self, result: Any, value: T) -> None:
        vars(result)[self.name] = value


class Result:
    """What a run recorded, in SI units. Arrays are read from the file when they are asked for.

    Traces are (receiver, component, time). The components are x and z, or xx, zz and xz for strain
    and stress; for SH waves they are y, or xy and zy. Every array is a new copy, yours to change,
    so take it once before a loop. ``path`` is None for a result that is in memory only.
    ``error_estimate`` is the traces' estimated relative L2 error, or None if it was not measured.
    """

    time, x, z = _Copied[Array](), _Copied[Array](), _Copied[Array]()
    names = _Copied[list[str]]()

    def __init__(self, source: Path | io.BytesIO | Group) -> None:
        self.path = source if isinstance(source, Path) else None
        self._source = source.absolute() if isinstance(source, Path) else source
        self._identity = None
        with self._contents() as file:
            self._identity = self._identify()
            attrs, group = file.attrs, file["receivers"]
            self.complete = bool(attrs["complete"])
            self.backend, self.summary = str(attrs["backend"]), str(attrs["summary"])
            self.time_step, self.steps = float(attrs["time_step"]), int(attrs["steps"])
            self.grid_points, self.loop_seconds = (
                int(attrs["grid_points"]),
                float(attrs["loop_seconds"]),
            )
            error = attrs.get("error_estimate")
            self.error_estimate = None if error is None else float(error)
            self.time = group["time"][()]
            self.names = list(group["name"].asstr()[()])
            self.x = group["x"][()]
            self.z = group["z"][()]
        self._cache: dict[str, Array] = {}

    def __repr__(self) -> str:
        state = "" if self.complete else "incomplete, "
        where = self.path or "in memory"
        return f"<Result {where}: {state}{len(self.names)} receivers, {self.time.size} samples>"

    @property
    def displacement(self) -> Array:
        return self._traces("displacement")

    @property
    def velocity(self) -> Array:
        return self._traces("velocity")

    @property
    def acceleration(self) -> Array:
        return self._traces("acceleration")

    @property
    def strain(self) -> Array:
        """The tensor's own components: a shear is half the engineering one."""
        return self._traces("strain")

    @property
    def stress(self) -> Array:
        return self._traces("stress")

    @property
    def pressure(self) -> Array:
        """(receiver, time), positive in compression. In a solid, -(s_xx + s_zz) / 2."""
        return self._traces("pressure")

    @property
    def divergence(self) -> Array:
        """(receiver, time): e_xx + e_zz."""
        return self._traces("divergence")

    @property
    def rotation(self) -> Array:
        """(receiver, time): half the curl, anticlockwise, in radians."""
        return self._traces("rotation")

    @property
    def outcrop(self) -> Array:
        """(component, time): the displacement that the plane waves would give bare bedrock."""
        values = self._array("outcrop/displacement", "outcrop motion", "give it a plane wave")
        return values[:, : self.time.size]

    @property
    def receiver_errors(self) -> Array:
        """The `error_estimate` of each receiver alone."""
        return self._array("receivers/error_estimate", "error estimate", "pass --estimate-error")

    @property
    def energy(self) -> Array:
        """The discrete energy in J/m, at `energy_times`."""
        return self._array("energy/energy", "energy", "set output.energy = true")

    @property
    def energy_times(self) -> Array:
        return self._array("energy/time", "energy", "set output.energy = true")

    @property
    def snapshot_times(self) -> Array:
        return self._array("snapshots/block_0/time", "snapshots", "add [snapshots] to the case")

    def snapshot(self, index: int = -1) -> list[Patch]:
        """The field at ``snapshot_times[index]``, block by block from the top down."""
        count = self.snapshot_times.size
        if not -count <= index < count:
            raise InputError(f"there is no snapshot {index}: the result has {count}")
        with opened(self) as file:
            groups = numbered(file, "snapshots")
            name = next(quantity for quantity in QUANTITIES if quantity in groups[0])
            return [Patch(g["x"][()], g["z"][()], g[name][index]) for g in groups]

    @property
    def fibres(self) -> list[FibreRecord]:
        """In the case's order, sampled at ``time``."""
        arrays = ("distance", "x", "z", "strain", "strain_rate")
        with opened(self) as file:
            return [
                FibreRecord(
                    g.attrs["name"], float(g.attrs["gauge_length"]), *(g[a][()] for a in arrays)
                )
                for g in numbered(file, "fibres")
            ]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result to an HDF5 file, as `run` would have. `load_result` opens it."""
        from gpu_elastic.results.saving import save_result  # which imports this module

        save_result(self, path, overwrite)

    def _traces(self, quantity: str) -> Array:
        return self._array(
            f"receivers/{quantity}", quantity, f'add "{quantity}" to output.quantities'
        )

    def _array(self, key: str, what: str, remedy: str) -> Array:
        if key not in self._cache:
            with self._contents() as file:
                if key not in file:
                    raise InputError(f"the result holds no {what}: {remedy} and run again")
                self._cache[key] = file[key][()]
        return self._cache[key].copy()

    @contextmanager
    def _contents(self) -> Iterator[h5py.File | Group]:
        """As `opened`, but it makes no file where there is none yet."""
        if isinstance(self._source, Group):
            yield self._source
            return
        with storage.opened(self._source, "result") as file:
            if self._identity not in (None, self._identify()):
                raise InputError(f"{self.path} has changed since it was loaded: load it again")
            yield file

    def _file(self) -> Path | io.BytesIO:
        if isinstance(self._source, Group):
            self._source = self._source.image()
        return self._source

    def _identify(self) -> Any:
        if isinstance(self._source, Path):
            status = self._source.stat()
            return status.st_ino, status.st_mtime_ns
        return None


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result file, complete or not."""
    return Result(Path(path))


@contextmanager
def opened(result: Result) -> Iterator[h5py.File]:
    """The file behind a result, for readers that need more than its arrays."""
    result._file()
    with result._contents() as file:
        yield file


def stream(result: Result) -> BinaryIO:
    """The bytes of the file behind a result."""
    source = result._file()
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source.getvalue())


def numbered(file: h5py.File, key: str) -> list[h5py.Group]:
    """The blocks or fibres of a group, in order. There are none if it is absent."""
    names = sorted(file.get(key, ()), key=lambda name: int(name.rpartition("_")[2]))
    return [file[key][name] for name in names]
