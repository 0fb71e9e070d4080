"""A choice of traces in a result, read a few at a time so that memory stays small."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import h5py
import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.settings import QUANTITIES
from gpu_elastic.results.result import Result, numbered, opened

BATCH_VALUES = 2**21
FIBRE_QUANTITIES = ("strain", "strain_rate")
PLANE = ("x", "z")  # the axes of the model


@dataclass(frozen=True, eq=False)
class Recording:
    """One quantity at the receivers, or at the channels of the fibre named ``fibre``.

    ``components`` maps those chosen to their place in the dataset ``key``.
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
        return self.result.time

    def rows(self, names: Sequence[str] | str, key: str = "receivers") -> Array:
        """Of the receivers with these names, rising."""
        known, have = self.names, set(self.names)
        wanted = [names] if isinstance(names, str) else checks.instances(key, names, str)
        for name in (name for name in wanted if name not in have):
            nearest = difflib.get_close_matches(name, known[:10000], n=1)
            hint = f"Did you mean {nearest[0]!r}? " if nearest else ""
            raise InputError(
                f"{key}: none is named {checks.shown(name)}. {hint}"
                f"The names go from {known[0]!r} to {known[-1]!r}"
            )
        chosen = set(wanted)
        return np.array([k for k, name in enumerate(known) if name in chosen], int)

    def batches(self, component: str, rows: Array | None = None, width: int = 0) -> Iterator[Array]:
        """Traces as (trace, time), of all rows or of some rising ones.

        ``width`` is the length that the caller will give them, if that is greater.
        """
        rows = np.arange(len(self.names)) if rows is None else rows
        count = max(1, BATCH_VALUES // max(self.time.size, width))
        index = (self.components[component],) if self.fibre is None and component else ()
        for first in range(0, rows.size, count):
            part = rows[first : first + count]
            dense = part[-1] - part[0] == part.size - 1
            with opened(self.result) as file:
                values = file[self.key][slice(part[0], part[-1] + 1) if dense else part, *index]
            yield values


def select(
    result: Result, quantity: str | None, component: str | None, fibre: str | int | None
) -> Recording:
    """By default, the receivers' displacement; without receivers, the first fibre's strain."""
    if result.time.size < 2:
        raise InputError("the result holds fewer than two samples: its run stopped at the start")
    with opened(result) as file:
        fibres = numbered(file, "fibres")
        if fibre is None and result.names:
            return _of_receivers(result, file["receivers"], quantity, component)
        if not fibres:
            missing = "receivers and no fibres" if fibre is None else "fibres"
            raise InputError(f"the result holds no {missing}: add some to the case and run again")
        group = _find(fibres, 0 if fibre is None else fibre)
        quantity = checks.choice("a fibre's quantity", quantity or "strain", FIBRE_QUANTITIES)
        sensed = "axial" if in_plane(receiver_components(file)) else "shear"
        checks.choice("a fibre's component", component or sensed, [sensed])
        data, digits = group[quantity], len(str(group["x"].size - 1))
        return Recording(
            result,
            data.name,
            quantity,
            data.attrs["units"],
            {sensed: 0},
            [f"C{k:0{digits}}" for k in range(group["x"].size)],
            group["x"][()],
            group["z"][()],
            group.attrs["name"],
            group["distance"][()],
        )


def components_of(data: h5py.Dataset) -> list[str]:
    """The names along the second axis of traces or snapshots, from the file's own scale.

    A scalar, such as the pressure, has no such axis, and one component without a name.
    """
    scale = data.dims[1][0]
    return list(scale.asstr()[()]) if h5py.check_string_dtype(scale.dtype) else [""]


def frame_of(data: h5py.Dataset, frame: int, *places: slice) -> Array:
    """Part of a snapshot, as (component, row, column) even for a scalar."""
    return data[frame, *places][None] if data.ndim == 3 else data[frame, :, *places]


def component_of(quantity: str, component: str, names: Sequence[str]) -> str:
    """The one that was asked for, if there is such a one."""
    if "" in names and component not in names:
        raise InputError(f"component = {checks.shown(component)}, but {quantity} has none")
    return checks.choice("component", component, names)


def receiver_components(file: h5py.File) -> list[str]:
    """Those of the motion. Every result has them, even without receivers."""
    return components_of(file["receivers/displacement"])


def in_plane(components: Sequence[str]) -> bool:
    """Whether the ground moves in the model's plane. If not, it only shears: SH waves."""
    return any(name in PLANE for name in components)


def source_position(result: Result) -> tuple[float, float] | None:
    """Where the shot is, unless there are none or several."""
    with opened(result) as file:
        places = set(zip(file["sources/x"][()], file["sources/z"][()], strict=True))
    return places.pop() if len(places) == 1 else None


def snapshot_quantity(result: Result, asked: str | None) -> str:
    """What the snapshots hold, which must be what was asked for."""
    if not result.snapshot_times.size:
        raise InputError("the result holds no snapshots: its run stopped before the first")
    with opened(result) as file:
        held = next(name for name in QUANTITIES if name in file["snapshots/block_0"])
    if asked not in (None, held):
        raise InputError(f"quantity = {checks.shown(asked)}, but the snapshots hold {held}")
    return held


def progress(result: Result) -> str:
    """How far an incomplete run got."""
    with opened(result) as file:
        return f"the run stopped at step {file.attrs['steps_done']:,} of {result.steps:,}"


def refuse_unused(subject: str, options: dict[str, object], used: Sequence[str]) -> None:
    for name, value in options.items():
        if value is not None and name not in used:
            raise InputError(f"{name} = {checks.shown(value)} does not apply to {subject}")


def _of_receivers(
    result: Result, group: h5py.Group, quantity: str | None, component: str | None
) -> Recording:
    if quantity == "strain_rate":
        raise InputError("quantity = 'strain_rate' is recorded by fibres: say which fibre")
    quantity = checks.choice("quantity", quantity or "displacement", QUANTITIES)
    if quantity not in group:
        raise InputError(
            f'the result holds no {quantity}: add "{quantity}" to output.quantities and run again'
        )
    data = group[quantity]
    names = components_of(data)
    chosen = names if component is None else [component_of(quantity, component, names)]
    components = {name: k for k, name in enumerate(names) if name in chosen}
    units = data.attrs["units"]
    return Recording(
        result, data.name, quantity, units, components, result.names, result.x, result.z
    )


def _find(fibres: list[h5py.Group], wanted: str | int) -> h5py.Group:
    """A name comes before a number, since the command line gives both as text."""
    names = [group.attrs["name"] for group in fibres]
    wanted = checks.scalar(wanted)
    if names.count(wanted) > 1:
        numbers = ", ".join(str(k) for k, name in enumerate(names) if name == wanted)
        raise InputError(f"several fibres are named {wanted!r}: give a number ({numbers})")
    if wanted in names:
        return fibres[names.index(wanted)]
    if str(wanted) in map(str, range(len(fibres))):
        return fibres[int(wanted)]
    raise InputError(
        f"fibre = {checks.shown(wanted)} is not known. {checks.suggestion(wanted, names)}"
    )
