"""The result of a run, read from its HDF5 file or from memory."""

import copy
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Generic, TypeVar

import h5py

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.settings import QUANTITIES
from gpu_elastic.results import storage
from gpu_elastic.results.tree import MemoryGroup
from gpu_elastic.staging import staged

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class BlockSnapshot:
    """The wavefield on one block at one time, as `Result.snapshot` returns it.

    Attributes:
        x: The points' horizontal positions in m, as (row, column). Rows go upward.
        z: Their heights in m, as (row, column).
        values: The quantity that the case's `Snapshots` asked for, in SI units, as (component,
            row, column). A scalar such as the pressure is (row, column).
    """

    x: Array
    z: Array
    values: Array


@dataclass(frozen=True, eq=False)
class FibreRecord:
    """The distributed acoustic sensing (DAS) record of one fibre, as in `Result.fibres`.

    Attributes:
        name: The fibre's name, or "F0", "F1", ... if it was given none.
        gauge_length: The length in m over which each channel averages the strain.
        distance: Each channel's distance along the fibre, in m.
        x: Each channel's horizontal position, in m.
        z: Each channel's height, in m.
        strain: The axial strain, or for SH waves the shear strain, as (channel, time).
        strain_rate: Its time derivative in 1/s, as (channel, time).
    """

    name: str
    gauge_length: float
    distance: Array
    x: Array
    z: Array
    strain: Array
    strain_rate: Array


class _CopiedOnRead(Generic[T]):
    """A descriptor that returns a copy of its value, so that a caller cannot alter the result."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: Any, owner: type) -> T:
        if result is None:
            return self  # type: ignore[return-value]
        return copy.copy(vars(result)[self.name])

    def __set__(self, result: Any, value: T) -> None:
        vars(result)[self.name] = value


class Result:
    """The seismograms, snapshots and other records of one run, in SI units.

    `run` and `load_result` return one. Arrays are read from the file when they are first asked
    for. Each access gives a new copy, which you may change, so take it once before a loop. Asking
    for something that was not recorded raises an `InputError` that says how to record it.

    Traces are (receiver, component, time). The components are x and z, or xx, zz and xz for strain
    and stress; for SH waves they are y, or xy and zy. x points right and z points up.

    Args:
        source: The HDF5 file, or its contents in memory. Use `load_result` to open a file.

    Attributes:
        time: The times of the traces' samples in s, evenly spaced from 0.
        names: The receivers' names, in the case's order.
        x: The receivers' horizontal positions, in m.
        z: The receivers' heights, in m.
        complete: False if the run stopped early. The arrays then end where it stopped.
        error_estimate: The traces' estimated relative L2 error, or None if it was not measured.
        path: The result's file, or None for a result that is in memory only.
        backend: The name of the back end that ran the case.
        summary: A description of the run, as text.
        time_step: The solver's time step, in s.
        steps: The number of time steps in the whole run.
        grid_points: The number of grid points in all blocks.
        loop_seconds: The wall time spent in the time loop, in s.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(name="A", x=400.0, depth=0.0)],
        ...     fibres=[ge.Fibre(name="W", points=[(500, -50), (500, -350)], gauge_length=20.0)],
        ...     snapshots=ge.Snapshots(times=[0.25]),
        ...     output=ge.Output(quantities=["velocity", "stress"]),
        ... )
        >>> result = ge.run(case)
        >>> result.names, result.complete
        (['A'], True)
        >>> result.velocity.shape, result.stress.shape
        ((1, 2, 101), (1, 3, 101))
        >>> vertical = result.velocity[result.names.index("A"), 1]  # in m/s, at result.time
        >>> [fibre.name for fibre in result.fibres]
        ['W']
        >>> block = result.snapshot(0)[0]
        >>> block.values.shape == (2, *block.x.shape)
        True
        >>> result.save("saved.h5")
    """

    time = _CopiedOnRead[Array]()
    names = _CopiedOnRead[list[str]]()
    x = _CopiedOnRead[Array]()
    z = _CopiedOnRead[Array]()

    def __init__(self, source: Path | io.BytesIO | MemoryGroup) -> None:
        self.path = source if isinstance(source, Path) else None
        self._source = source.absolute() if isinstance(source, Path) else source
        self._identity: tuple[int, int] | None = None
        self._cache: dict[str, Array] = {}
        with self._contents() as file:
            self._identity = self._file_identity()
            attrs = file.attrs
            self.complete = bool(attrs["complete"])
            self.backend = str(attrs["backend"])
            self.summary = str(attrs["summary"])
            self.time_step = float(attrs["time_step"])
            self.steps = int(attrs["steps"])
            self.grid_points = int(attrs["grid_points"])
            self.loop_seconds = float(attrs["loop_seconds"])
            error = attrs.get("error_estimate")
            self.error_estimate = None if error is None else float(error)
            receivers = file["receivers"]
            self.time = receivers["time"][()]
            self.names = list(receivers["name"].asstr()[()])
            self.x = receivers["x"][()]
            self.z = receivers["z"][()]

    def __repr__(self) -> str:
        state = "" if self.complete else "incomplete, "
        where = self.path or "in memory"
        return f"<Result {where}: {state}{len(self.names)} receivers, {self.time.size} samples>"

    @property
    def displacement(self) -> Array:
        """The displacement in m, as (receiver, component, time). It is always recorded."""
        return self._traces("displacement")

    @property
    def velocity(self) -> Array:
        """The particle velocity in m/s, as (receiver, component, time)."""
        return self._traces("velocity")

    @property
    def acceleration(self) -> Array:
        """The acceleration in m/s^2, as (receiver, component, time)."""
        return self._traces("acceleration")

    @property
    def strain(self) -> Array:
        """The strain tensor, as (receiver, component, time).

        A shear component is half the engineering shear strain.
        """
        return self._traces("strain")

    @property
    def stress(self) -> Array:
        """The stress tensor in Pa, positive in tension, as (receiver, component, time)."""
        return self._traces("stress")

    @property
    def pressure(self) -> Array:
        """The pressure in Pa, positive in compression, as (receiver, time).

        In a solid it is -(s_xx + s_zz) / 2.
        """
        return self._traces("pressure")

    @property
    def divergence(self) -> Array:
        """The divergence of the displacement, e_xx + e_zz, as (receiver, time)."""
        return self._traces("divergence")

    @property
    def rotation(self) -> Array:
        """Half the curl of the displacement, in radians anticlockwise, as (receiver, time)."""
        return self._traces("rotation")

    @property
    def outcrop(self) -> Array:
        """The displacement in m that the plane waves would give bare bedrock: (component, time)."""
        values = self._array("outcrop/displacement", "outcrop motion", "give it a plane wave")
        return values[:, : self.time.size]

    @property
    def receiver_errors(self) -> Array:
        """The estimated relative L2 error of each receiver's traces, if it was measured."""
        return self._array("receivers/error_estimate", "error estimate", "pass --estimate-error")

    @property
    def energy(self) -> Array:
        """The discrete energy in J/m, at `energy_times`."""
        return self._array("energy/energy", "energy", "set output.energy = true")

    @property
    def energy_times(self) -> Array:
        """The times in s at which the `energy` was recorded."""
        return self._array("energy/time", "energy", "set output.energy = true")

    @property
    def snapshot_times(self) -> Array:
        """The times of the snapshots, in s."""
        return self._array("snapshots/block_0/time", "snapshots", "add [snapshots] to the case")

    def snapshot(self, index: int = -1) -> list[BlockSnapshot]:
        """Read the wavefield at one of the `snapshot_times`.

        Args:
            index: The snapshot's index in `snapshot_times`. The default is the last.

        Returns:
            A `BlockSnapshot` for each block, from the top down.

        Raises:
            InputError: If the result has no such snapshot.
        """
        count = self.snapshot_times.size
        if not -count <= index < count:
            raise InputError(f"there is no snapshot {index}: the result has {count}")
        with opened(self) as file:
            blocks = numbered_groups(file, "snapshots")
            quantity = next(name for name in QUANTITIES if name in blocks[0])
            return [
                BlockSnapshot(block["x"][()], block["z"][()], block[quantity][index])
                for block in blocks
            ]

    @property
    def fibres(self) -> list[FibreRecord]:
        """The record of each fibre, in the case's order, sampled at `time`."""
        arrays = ("distance", "x", "z", "strain", "strain_rate")
        with opened(self) as file:
            return [
                FibreRecord(
                    name=group.attrs["name"],
                    gauge_length=float(group.attrs["gauge_length"]),
                    **{name: group[name][()] for name in arrays},
                )
                for group in numbered_groups(file, "fibres")
            ]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result to an HDF5 file, as `run` would have. `load_result` opens it.

        Args:
            path: The file to write.
            overwrite: Whether to replace an existing file. The default is False.

        Raises:
            InputError: If the file may not be written.
            RunError: If writing fails, as on a full disk.
        """
        path = Path(checks.instance("path", path, str, os.PathLike))
        with staged(path, checks.flag("overwrite", overwrite), self.path) as stage:
            draft = stage.claim(path)
            with opened(self):  # refuses a file that has gone or changed since it was loaded
                source = stream(self)
            with source, draft.open("wb") as target:
                shutil.copyfileobj(source, target)

    def _traces(self, quantity: str) -> Array:
        remedy = f'add "{quantity}" to output.quantities'
        return self._array(f"receivers/{quantity}", quantity, remedy)

    def _array(self, key: str, description: str, remedy: str) -> Array:
        """Return a copy of the dataset ``key``, or raise an error that says how to record it."""
        if key not in self._cache:
            with self._contents() as file:
                if key not in file:
                    raise InputError(f"the result holds no {description}: {remedy} and run again")
                self._cache[key] = file[key][()]
        return self._cache[key].copy()

    @contextmanager
    def _contents(self) -> Iterator[h5py.File | MemoryGroup]:
        """Open the result's groups. Unlike `opened`, this does not convert them to HDF5."""
        if isinstance(self._source, MemoryGroup):
            yield self._source
            return
        with storage.opened(self._source, "result") as file:
            if self._identity not in (None, self._file_identity()):
                raise InputError(f"{self.path} has changed since it was loaded: load it again")
            yield file

    def _as_hdf5(self) -> Path | io.BytesIO:
        """Return the result's HDF5 file, which is first written in memory if there is none."""
        if isinstance(self._source, MemoryGroup):
            self._source = self._source.to_hdf5()
        return self._source

    def _file_identity(self) -> tuple[int, int] | None:
        """Return the file's inode and modification time, or None for a result in memory."""
        if isinstance(self._source, Path):
            status = self._source.stat()
            return status.st_ino, status.st_mtime_ns
        return None


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result file, whether or not its run finished.

    Args:
        path: An HDF5 file that `run` or `Result.save` wrote.

    Returns:
        The result. It reads its arrays on demand, so the file must stay in place.

    Raises:
        InputError: If the file is missing, damaged, not a result, or in a newer format.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=400.0, depth=0.0)],
        ... )
        >>> _ = ge.run(case, "result.h5")
        >>> ge.load_result("result.h5")
        <Result result.h5: 1 receivers, 101 samples>
    """
    return Result(Path(path))


@contextmanager
def opened(result: Result) -> Iterator[h5py.File]:
    """Open the HDF5 file behind a result, for readers that need more than its arrays."""
    result._as_hdf5()
    with result._contents() as file:
        yield file


def stream(result: Result) -> BinaryIO:
    """Open the HDF5 file behind a result as a stream of bytes."""
    source = result._as_hdf5()
    return source.open("rb") if isinstance(source, Path) else io.BytesIO(source.getvalue())


def numbered_groups(file: h5py.File, key: str) -> list[h5py.Group]:
    """Return the subgroups of ``key``, such as block_0 and block_1, in order, or none if absent."""
    names = sorted(file.get(key, ()), key=lambda name: int(name.rpartition("_")[2]))
    return [file[key][name] for name in names]
