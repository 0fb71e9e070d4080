"""A case as a Devito operator: staggered velocity and stress, with a convolutional PML.

Devito ships no free surface or PML for elastic waves, so these are the textbook ones. Surfaces:
"image" (odd stress, even velocity) or "one-sided" (ghost rows from a polynomial through the rows
below, after Kristek, Moczo and Archuleta, 2002). A layered material is stored by row, which
spares Devito the memory traffic of full arrays. In a lossy case each stress has a memory variable
for each mechanism (Robertsson, Blanch and Symes, 1994), in the PML too.
"""

import time
from typing import Any

import devito as dv
import numpy as np

from bench.peers.devito_memory import Shifted
from bench.peers.leapfrog import LeapfrogClock
from bench.peers.staggered import DERIVATIVE, DOWNWARD, HORIZONTAL, Setting, StaggeredGrid, Taps
from bench.problems.cases import Array, Row

VERSION = dv.__version__
REFLECTION = 1e-4  # of the PML in theory, at normal incidence
Z = dv.SpaceDimension("z")
X = dv.SpaceDimension("x")
# Each field's (row, column) offset.
FIELDS = {"vx": HORIZONTAL, "vz": DOWNWARD, "sxx": (0, 0), "szz": (0, 0), "sxz": (0.5, 0.5)}
STRESSES = ("sxx", "szz", "sxz")
# Each stage: (field, axis) of a derivative -> the (field, coefficient) pairs that it drives.
STAGES = (
    {
        ("sxx", X): [("vx", "bx")],
        ("sxz", Z): [("vx", "bx")],
        ("sxz", X): [("vz", "bz")],
        ("szz", Z): [("vz", "bz")],
    },
    {
        ("vx", X): [("sxx", "c11"), ("szz", "c13")],
        ("vz", Z): [("sxx", "c13"), ("szz", "c33")],
        ("vx", Z): [("sxz", "c55")],
        ("vz", X): [("sxz", "c55")],
    },
)
_operators: dict[tuple[Any, ...], Any] = {}


def shoot(case: Row, setting: Setting) -> tuple[Array, Row]:
    """Return the displacement (receiver, component, time), and what it cost.

    An operator is generated once a process, so a second shot's times hold no code generation.
    """
    start = time.perf_counter()
    shot = _DevitoShot(StaggeredGrid(case, setting))
    grid = shot.grid
    key = (
        setting.order,
        setting.surface,
        setting.degree,
        setting.precision,
        setting.mechanisms,
        setting.pml,
        grid.pml_rows,
        grid.free,
        grid.layered,
    )
    if key not in _operators:
        _operators[key] = dv.Operator(shot.equations())
    summary = _operators[key].apply(time_m=0, time_M=shot.clock.steps - 2, **shot.data)
    recorded = np.stack([np.array(shot.data[f"trace_{v}"].data).T for v in ("vx", "vz")], axis=1)
    traces = shot.clock.traces(np.asarray(recorded))
    return traces, {
        "seconds": sum(entry.time for entry in summary.values()),
        "total_seconds": time.perf_counter() - start,
        "points": grid.points,
        "steps": shot.clock.steps,
    }


def _offset(field: str, axis: Any) -> float:
    """Return how far the field's nodes lie from whole ones along the axis, in cells."""
    row, column = FIELDS[field]
    return column if axis is X else row


class _DevitoShot:
    """The arrays of one shot, by name, and the equations between them."""

    def __init__(self, grid: StaggeredGrid) -> None:
        setting = grid.setting
        self.grid = grid
        self.clock = LeapfrogClock(grid.case, grid.dt, setting.undisperse)
        self.dtype = np.dtype(setting.precision).type
        self.corner = (0 if grid.free else grid.pml_rows, setting.pml)  # of the box, in the arrays
        shape = (self.corner[0] + grid.rows + grid.pml_rows, grid.columns + 2 * setting.pml)
        self.mesh = dv.Grid(shape=shape, dimensions=(Z, X), dtype=self.dtype)
        self.data: dict[str, Any] = {}
        memory = [f"psi_{field}_{axis.name}" for stage in STAGES for field, axis in stage]
        memory += [f"{stress}_{k}" for stress in STRESSES for k in range(setting.mechanisms)]
        for k, name in enumerate((*FIELDS, *memory)):
            self.data[name] = dv.TimeFunction(
                name=name,
                grid=self.mesh,
                time_order=0,  # every update is in place
                space_order=setting.order // 2,
                allocator=Shifted(k),
            )
        constants = {"aspect": 1 / setting.aspect}
        if grid.mechanisms:
            for k, (decay, gain) in enumerate(grid.mechanisms.updates()):
                constants |= {f"decay_{k}": decay, f"gain_{k}": gain}
        for name, value in constants.items():
            self.data[name] = dv.Constant(name=name, value=value, dtype=self.dtype)
        self._add_material(*(np.arange(n) - k for n, k in zip(shape, self.corner, strict=True)))
        self._add_pml(Z, shape[0], self.corner[0], grid.pml_rows, grid.dz)
        self._add_pml(X, shape[1], setting.pml, setting.pml, grid.dx)
        self._add("wavelet", (self.mesh.time_dim,), self.clock.source())
        for field in ("vx", "vz"):
            self._add_taps(f"source_{field}", [grid.source(FIELDS[field])])
            receivers = grid.receivers(FIELDS[field])
            point = self._add_taps(f"receiver_{field}", receivers)
            blank = np.zeros((self.clock.steps, len(receivers)))
            self._add(f"trace_{field}", (self.mesh.time_dim, point), blank)

    def _add(self, name: str, dimensions: tuple[Any, ...], values: Any, dtype: Any = None) -> None:
        self.data[name] = dv.Function(
            name=name,
            dimensions=dimensions,
            shape=values.shape,
            dtype=dtype or self.dtype,
            space_order=0,
        )
        self.data[name].data[:] = values

    def _add_material(self, rows: Array, columns: Array) -> None:
        grid = self.grid
        at = {(i, j): grid.material(rows + i, columns + j) for i, j in set(FIELDS.values())}
        c11, c13, c33 = (at[FIELDS["sxx"]][name].copy() for name in ("c11", "c13", "c33"))
        if grid.free:  # szz = 0 on the surface eliminates the vertical strain
            c11[0] -= c13[0] ** 2 / c33[0]
            c13[0] = c33[0] = 0.0
        arrays = {"c11": c11, "c13": c13, "c55": at[FIELDS["sxz"]]["c55"]}
        if grid.layered:  # or else it is isotropic: c11 serves as c33 and saves reading an array
            arrays["c33"] = c33
        if grid.mechanisms:
            for name in list(arrays):
                arrays[name], arrays[f"defect_{name}"] = grid.mechanisms.split(arrays[name])
        arrays |= {"bx": 1 / at[HORIZONTAL]["rho"], "bz": 1 / at[DOWNWARD]["rho"]}
        for name, values in arrays.items():
            self._add(name, (Z, X)[: values.ndim], values * grid.dt / grid.dz)

    def _coefficient(self, name: str) -> Any:
        return self.data["c11" if name == "c33" and not self.grid.layered else name]

    def _add_pml(self, axis: Any, size: int, before: int, width: int, spacing: float) -> None:
        peak = -1.5 * self.grid.max_speed * np.log(REFLECTION) / (width * spacing)
        for label, shift in (("whole", 0.0), ("half", 0.5)):
            at = np.arange(size) + shift
            depth = np.maximum(before - 0.5 - at, at - (size - width - 0.5)).clip(0) / width
            damping = peak * depth**2
            rate = damping + np.pi * self.grid.setting.pml_frequency * (1 - depth).clip(0)
            decay = np.exp(-rate * self.grid.dt)
            self._add(f"decay_{axis.name}_{label}", (axis,), decay)
            self._add(f"gain_{axis.name}_{label}", (axis,), damping / rate * (decay - 1))

    def _add_taps(self, name: str, points: list[Taps]) -> Any:
        dimensions = (dv.Dimension(f"{name}_point"), dv.Dimension(f"{name}_tap"))
        table = np.zeros((3, len(points), max(len(weights) for _, weights in points)))
        for i, (nodes, weights) in enumerate(points):
            table[:, i, : len(weights)] = [*(nodes + self.corner).T, weights]
        self._add(f"{name}_row", dimensions, table[0], np.int32)
        self._add(f"{name}_column", dimensions, table[1], np.int32)
        self._add(
            f"{name}_weight", dimensions, table[2] * (self.grid.dz if "source" in name else 1)
        )
        return dimensions[0]

    def equations(self) -> list[Any]:
        """Return one step's equations: velocities, source and receivers, then stresses."""
        data = self.data
        t = self.mesh.stepping_dim
        now = self.mesh.time_dim
        equations = self._stage(STAGES[0])
        for field, buoyancy in (("vx", "bx"), ("vz", "bz")):
            row, column, weight = (data[f"source_{field}_{k}"] for k in ("row", "column", "weight"))
            node = row if self.grid.layered else (row, column)
            kick = weight * data["wavelet"] * data[buoyancy][node]
            equations.append(
                dv.Inc(data[field][t, row, column], kick, implicit_dims=weight.dimensions)
            )
        for field in ("vx", "vz"):
            row, column, weight = (
                data[f"receiver_{field}_{k}"] for k in ("row", "column", "weight")
            )
            trace = data[f"trace_{field}"][now + 1, weight.dimensions[0]]
            equations.append(
                dv.Inc(trace, weight * data[field][t, row, column], implicit_dims=weight.dimensions)
            )
        return equations + self._stage(STAGES[1])

    def _stage(self, stage: dict[tuple[str, Any], list[tuple[str, str]]]) -> list[Any]:
        data = self.data
        grid = self.grid
        equations = [
            equation
            for field, axis in stage
            if grid.free and axis is Z
            for equation in self._ghost_rows(field)
        ]
        terms: dict[str, list[tuple[str, Any]]] = {}
        for (field, axis), driven in stage.items():
            for target, coefficient in driven:
                terms.setdefault(target, []).append((coefficient, self._derivative(field, axis)))
        for target, target_terms in terms.items():
            updates = self._drive(target, target_terms, full_step=True)
            equations += [dv.Eq(*update) for update in updates]

        strips = [
            (X, dv.SubDimension.left("left", X, grid.setting.pml)),
            (X, dv.SubDimension.right("right", X, grid.setting.pml)),
            (Z, dv.SubDimension.right("bottom", Z, grid.pml_rows)),
        ]
        if not grid.free:
            strips.append((Z, dv.SubDimension.left("top", Z, grid.pml_rows)))
        for normal, strip in strips:
            for (field, axis), driven in stage.items():
                if axis is not normal:
                    continue
                where = f"{axis.name}_{'whole' if _offset(field, axis) else 'half'}"
                psi = data[f"psi_{field}_{axis.name}"]
                fresh = data[f"gain_{where}"] * self._derivative(field, axis)
                updates = [(psi, data[f"decay_{where}"] * psi + fresh)]
                for target, coefficient in driven:
                    updates += self._drive(target, [(coefficient, psi)], full_step=False)
                equations += [dv.Eq(*update).subs(axis, strip) for update in updates]
        return equations

    def _drive(self, target: str, terms: list[tuple[str, Any]], full_step: bool) -> list[Any]:
        """Return (field, new value) as (coefficient, derivative) terms act on a field and memory.

        A `full_step` also lets the memory act and decay. The PML's terms only add to it.
        """
        data = self.data
        value = data[target] + sum(self._coefficient(c) * d for c, d in terms)
        updates = []
        for k in range(self.grid.setting.mechanisms if target in STRESSES else 0):
            memory = data[f"{target}_{k}"]
            fresh = data[f"gain_{k}"] * sum(data[f"defect_{c}"] * d for c, d in terms)
            updates.append((memory, (data[f"decay_{k}"] if full_step else 1) * memory + fresh))
            if full_step:
                value += memory
        return [(data[target], value), *updates]

    def _derivative(self, field: str, axis: Any) -> Any:
        """Return dz times the derivative, half a cell along the axis from the field's nodes."""
        f = self.data[field]
        ahead = 0 if _offset(field, axis) else 1
        t = self.mesh.stepping_dim

        def at(shift: int) -> Any:
            return f[t, Z, X + shift] if axis is X else f[t, Z + shift, X]

        weights = enumerate(DERIVATIVE[self.grid.setting.order])
        total = sum(w * (at(ahead + k) - at(ahead - k - 1)) for k, w in weights)
        return total * self.data["aspect"] if axis is X else total

    def _ghost_rows(self, field: str) -> list[Any]:
        """Return the equations that fill the field's rows above the free surface."""
        f = self.data[field]
        t = self.mesh.stepping_dim
        setting = self.grid.setting
        offset = FIELDS[field][0]
        is_stress = field.startswith("s")
        equations = []
        n = setting.degree
        if field == "szz" and not self.grid.layered:  # c11, standing for c33, is not 0 there
            equations.append(dv.Eq(f[t, 0, X], 0))
        for ghost in range(-1, -setting.order // 2 - 1, -1):
            if setting.surface == "image":
                value = (-1 if is_stress else 1) * f[t, round(-ghost - 2 * offset), X]
            else:
                if is_stress:
                    rows = np.arange(n) + (1 if offset == 0 else 0)
                    # A traction also vanishes on the surface, which is its last node.
                    nodes = np.append(rows + offset, 0.0)
                else:
                    rows = np.arange(n + 1)
                    nodes = rows + offset
                powers = np.vander(nodes, increasing=True)
                weights = np.linalg.solve(powers.T, (ghost + offset) ** np.arange(n + 1.0))
                value = sum(w * f[t, int(r), X] for r, w in zip(rows, weights, strict=False))
            equations.append(dv.Eq(f[t, ghost, X], value))
        return equations
