"""A selection of the traces in a result, read a few at a time so that memory stays small."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.settings import QUANTITIES
from gpu_elastic.results.result import Result, numbered_groups, opened

BATCH_VALUES = 2**21
FIBRE_QUANTITIES = ("strain", "strain_rate")
PLANE = ("x", "z")  # the axes of the model


@dataclass(frozen=True, eq=False)
class Recording:
    """The traces of one quantity, at a result's receivers or at the channels of one fibre.

    Attributes:
        result: The result that holds them.
        key: The path of their dataset in its file.
        quantity: The quantity's name, such as "velocity".
        units: Its SI unit.
        components: The index in the dataset of each selected component, by name. A scalar has one
            component, whose name is empty.
        names: The name of each row, which is a receiver or a channel.
        x, z: Each row's position, in m.
        fibre: The fibre's name, or None for receivers.
        distance: Each channel's distance along the fibre in m, or None for receivers.
    """

    result: Result
    key: str
    quantity: str
    units: str
    components: dict[str, int]
    names: Sequence[str]
    x: Array
    z: Array
    fibre: str | None = None
    distance: Array | None = None

    @property
    def time(self) -> Array:
        """The times of the samples, in s."""
        return self.result.time

    def rows(self, names: Sequence[str] | str, key: str = "receivers") -> Array:
        """Return the rows with these names, in rising order. ``key`` names the option in errors."""
        requested = [names] if isinstance(names, str) else checks.instances(key, names, str)
        available = set(self.names)
        for name in requested:
            if name not in available:
                nearest = difflib.get_close_matches(name, self.names[:10000], n=1)
                hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
                raise InputError(
                    f"{key}: none is named {checks.shown(name)}. {hint}"
                    f"The names go from {self.names[0]!r} to {self.names[-1]!r}"
                )
        selected = set(requested)
        return np.array([row for row, name in enumerate(self.names) if name in selected], int)

    def batches(self, component: str, rows: Array | None = None, width: int = 0) -> Iterator[Array]:
        """Yield one component's traces as (trace, time), for all rows or for some rising ones.

        ``width`` is the number of samples to which the caller will expand a trace, if it does.
        The batches are then smaller.
        """
        rows = np.arange(len(self.names)) if rows is None else rows
        batch_size = max(1, BATCH_VALUES // max(self.time.size, width))
        component_index = (self.components[component],) if self.fibre is None and component else ()
        for first in range(0, rows.size, batch_size):
            batch = rows[first : first + batch_size]
            contiguous = batch[-1] - batch[0] == batch.size - 1
            row_index = slice(batch[0], batch[-1] + 1) if contiguous else batch
            with opened(self.result) as file:
                values = file[self.key][row_index, *component_index]
            yield values


def select(
    result: Result, quantity: str | None, component: str | None, fibre: str | int | None
) -> Recording:
    """Select traces: by default the receivers' displacement, or else the first fibre's strain."""
    if result.time.size < 2:
        raise InputError("the result holds fewer than two samples: its run stopped at the start")
    with opened(result) as file:
        if fibre is None and result.names:
            return _select_receivers(result, file["receivers"], quantity, component)
        fibres = numbered_groups(file, "fibres")
        if not fibres:
            missing = "receivers and no fibres" if fibre is None else "fibres"
            raise InputError(f"the result holds no {missing}: add some to the case and run again")
        group = _find_fibre(fibres, 0 if fibre is None else fibre)
        quantity = checks.choice("a fibre's quantity", quantity or "strain", FIBRE_QUANTITIES)
        fibre_component = "axial" if in_plane(receiver_components(file)) else "shear"
        checks.choice("a fibre's component", component or fibre_component, [fibre_component])
        dataset = group[quantity]
        channels = len(dataset)
        digits = len(str(channels - 1))
        return Recording(
            result,
            key=dataset.name,
            quantity=quantity,
            units=dataset.attrs["units"],
            components={fibre_component: 0},
            names=[f"C{k:0{digits}}" for k in range(channels)],
            x=group["x"][()],
            z=group["z"][()],
            fibre=group.attrs["name"],
            distance=group["distance"][()],
        )


def components_of(dataset: h5py.Dataset) -> list[str]:
    """Return the components' names of traces or snapshots, from the scale of their second axis.

    A scalar, such as the pressure, has no such axis, and one component without a name.
    """
    scale = dataset.dims[1][0]
    return list(scale.asstr()[()]) if h5py.check_string_dtype(scale.dtype) else [""]


def frame_of(dataset: h5py.Dataset, frame: int, *region: slice) -> Array:
    """Read a region of one snapshot, as (component, row, column) even for a scalar."""
    if dataset.ndim == 3:
        return dataset[frame, *region][None]
    return dataset[frame, :, *region]


def check_component(quantity: str, component: str, names: Sequence[str]) -> str:
    """Return the component, or raise an `InputError` if it is not among the quantity's names."""
    if "" in names and component not in names:
        raise InputError(f"component = {checks.shown(component)}, but {quantity} has none")
    return checks.choice("component", component, names)


def receiver_components(file: h5py.File) -> list[str]:
    """Return the components of the motion. Every result has them, even without receivers."""
    return components_of(file["receivers/displacement"])


def in_plane(components: Sequence[str]) -> bool:
    """Return whether the ground moves in the model's plane (P-SV waves), and not across it (SH)."""
    return any(name in PLANE for name in components)


def source_position(result: Result) -> tuple[float, float] | None:
    """Return the x and z of the sources, or None unless they are all at one point."""
    with opened(result) as file:
        positions = set(zip(file["sources/x"][()], file["sources/z"][()], strict=True))
    return positions.pop() if len(positions) == 1 else None


def snapshot_quantity(result: Result, requested: str | None) -> str:
    """Return the quantity in the snapshots, which must be the requested one if there is one."""
    if not result.snapshot_times.size:
        raise InputError("the result holds no snapshots: its run stopped before the first")
    with opened(result) as file:
        stored = next(name for name in QUANTITIES if name in file["snapshots/block_0"])
    if requested not in (None, stored):
        raise InputError(f"quantity = {checks.shown(requested)}, but the snapshots hold {stored}")
    return stored


def progress(result: Result) -> str:
    """Return a clause that says how far an incomplete run got."""
    with opened(result) as file:
        return f"the run stopped at step {file.attrs['steps_done']:,} of {result.steps:,}"


def refuse_unused(subject: str, options: dict[str, object], used: Sequence[str]) -> None:
    """Raise an `InputError` for any option that is not None and is not among those ``used``."""
    for name, value in options.items():
        if value is not None and name not in used:
            raise InputError(f"{name} = {checks.shown(value)} does not apply to {subject}")


def _select_receivers(
    result: Result, group: h5py.Group, quantity: str | None, component: str | None
) -> Recording:
    if quantity == "strain_rate":
        raise InputError("quantity = 'strain_rate' is recorded by fibres: say which fibre")
    quantity = checks.choice("quantity", quantity or "displacement", QUANTITIES)
    if quantity not in group:
        raise InputError(
            f'the result holds no {quantity}: add "{quantity}" to output.quantities and run again'
        )
    dataset = group[quantity]
    names = components_of(dataset)
    selected = names if component is None else [check_component(quantity, component, names)]
    return Recording(
        result,
        key=dataset.name,
        quantity=quantity,
        units=dataset.attrs["units"],
        components={name: names.index(name) for name in selected},
        names=result.names,
        x=result.x,
        z=result.z,
    )


def _find_fibre(fibres: list[h5py.Group], fibre: str | int) -> h5py.Group:
    """Find a fibre by name, or else by number. The command line gives both as text."""
    names = [group.attrs["name"] for group in fibres]
    fibre = checks.scalar(fibre)
    matches = [k for k, name in enumerate(names) if name == fibre]
    if len(matches) > 1:
        numbers = ", ".join(map(str, matches))
        raise InputError(f"several fibres are named {fibre!r}: give a number ({numbers})")
    if matches:
        return fibres[matches[0]]
    if str(fibre) in map(str, range(len(fibres))):
        return fibres[int(fibre)]
    raise InputError(
        f"fibre = {checks.shown(fibre)} is not known. {checks.suggestion(fibre, names)}"
    )
