"""What the two peers share: a staggered grid laid over a case, with the best remedies we know.

Rows run downward and columns to the right. Normal stresses sit on whole rows and columns, the
horizontal velocity half a column on, the downward velocity half a row on, and the shear stress
half of both. A free surface lies on row 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.peers.relaxation import Mechanisms, constant_q
from bench.problems import cases
from bench.problems.cases import Array, Row

# Central staggered first derivative: the weights of the pairs 1/2, 3/2, ... cells away.
DERIVATIVE = {
    2: (1.0,),
    4: (9 / 8, -1 / 24),
    6: (75 / 64, -25 / 384, 3 / 640),
    8: (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168),
}
# The (row, column) offsets of the two velocities.
HORIZONTAL = (0.0, 0.5)
DOWNWARD = (0.5, 0.0)
HALF_WIDTH = 4  # of a source or a receiver, in cells
Taps = tuple[NDArray[np.int64], Array]  # (tap, 2) rows and columns, and (tap,) weights


@dataclass(frozen=True)
class Setting:
    """One way to run a peer."""

    order: int
    dz: float  # m
    aspect: float = 1.0  # dx / dz
    pml: int = 10  # cells on the left and right
    pml_rows: int | None = None  # at the bottom and the top, if not to follow from `pml`
    pml_frequency: float = 10.0  # Hz
    precision: str = "float32"
    courant: float = 0.99  # as a fraction of the stability limit
    surface: str = "none"  # each driver lists its own
    degree: int = 4  # of the "one-sided" surface's polynomial
    lift: float = 0.0  # cells by which row 0 lies above the surface, to cancel a bias
    edge_points: int = 3  # the fewest rows in a stencil that the surface cuts short
    source_skip: int = 0  # top rows, the least accurate, that the source leaves out
    receiver_skip: int = 0  # the same for receivers
    average: str = "cell"  # of the material across an interface: "cell" or "sinc"
    undisperse: bool = True  # remove the time step's dispersion
    mechanisms: int = 0  # of relaxation, which a lossy case needs


class StaggeredGrid:
    """The case's box on a staggered grid. The absorbing layers lie outside it."""

    def __init__(self, case: Row, setting: Setting) -> None:
        self.case = case
        self.setting = setting
        self.free = case.get("boundaries", {}).get("top", "free") == "free"
        self.dz = setting.dz
        self.dx = setting.dz * setting.aspect
        # Between the sides' width in cells and their width in metres.
        self.pml_rows = setting.pml_rows or math.ceil(setting.pml * setting.aspect**0.5)
        source = case["sources"][0]
        x, z = np.array([*cases.receiver_positions(case), (source["x"], source["z"])]).T
        # No source or receiver may reach into an absorbing layer.
        reach_x = (HALF_WIDTH + 0.5) * self.dx
        reach_z = (HALF_WIDTH + 0.5) * self.dz
        left, right = case["domain"]["x"]
        top = case["domain"]["top"]
        bottom = case["layers"][-1]["bottom"]
        self.left = min(left, x.min() - reach_x)
        self.top = top + setting.lift * self.dz if self.free else max(top, z.max() + reach_z)
        self.columns = math.ceil((max(right, x.max() + reach_x) - self.left) / self.dx) + 1
        self.rows = math.ceil((self.top - min(bottom, z.min() - reach_z)) / self.dz) + 1
        self.layered = not callable(case["layers"][0]["vp"])  # or else one smooth medium
        vp, vs = (
            [layer[key] if self.layered else layer[key].samples for layer in case["layers"]]
            for key in ("vp", "vs")
        )
        self.max_speed = float(np.max(vp))
        self.min_speed = float(np.min(vs))
        self.max_courant = 1 / sum(map(abs, DERIVATIVE[setting.order]))
        crossing = 1 / (self.max_speed * math.hypot(1 / self.dx, 1 / self.dz))
        self.dt = setting.courant * self.max_courant * crossing
        self.mechanisms: Mechanisms | None = None
        if ("qp" in case["layers"][0]) != (setting.mechanisms > 0):
            raise ValueError("a lossy case needs mechanisms, and no other case takes any")
        if setting.mechanisms:  # the shortest waves, which limit the step, are faster than vp
            qp = np.array([layer["qp"] for layer in case["layers"]])
            reference = 2 * np.pi * case["physics"]["q_frequency"]
            stiffer = abs(constant_q(qp, np.array([np.pi / self.dt]), reference))[:, 0]
            self.dt *= self.max_speed / float(np.max(vp * np.sqrt(stiffer)))
            self.mechanisms = Mechanisms(case, setting.mechanisms, self.dt, setting.undisperse)

    @property
    def points(self) -> int:
        """Grid points, absorbing layers included."""
        rows = self.rows + self.pml_rows * (1 if self.free else 2)
        return rows * (self.columns + 2 * self.setting.pml)

    def material(self, rows: Array, columns: Array) -> dict[str, Array]:
        """Return density and stiffness, shaped (row, column), or (row,) if the case is layered.

        A lossy case's stiffness is complex: that of `Mechanisms.central`.
        """
        if self.layered:
            return self._backus(rows)
        x = self.left + columns * self.dx
        z = self.top - rows[:, None] * self.dz
        rho, vp, vs = (self.case["layers"][0][key](x, z) for key in ("rho", "vp", "vs"))
        mu = rho * vs**2
        modulus = rho * vp**2
        return {"rho": rho, "c11": modulus, "c13": modulus - 2 * mu, "c33": modulus, "c55": mu}

    def _backus(self, rows: Array) -> dict[str, Array]:
        """Return the medium that is equivalent to the layers around each row."""
        layers = self.case["layers"]
        rho, vp, vs = (np.array([layer[key] for layer in layers]) for key in ("rho", "vp", "vs"))
        mu = rho * vs**2
        modulus = rho * vp**2
        if self.mechanisms:
            qp, qs = (np.array([layer[key] for layer in layers]) for key in ("qp", "qs"))
            mu = mu * self.mechanisms.central(qs)
            modulus = modulus * self.mechanisms.central(qp)
        lame = modulus - 2 * mu
        interfaces = np.array([(self.top - layer["bottom"]) / self.dz for layer in layers[:-1]])
        below = _step(rows[:, None] - interfaces, self.setting.average)

        def mean(values: Array) -> Array:
            return np.asarray(values[0] + below @ np.diff(values))

        c33 = 1 / mean(1 / modulus)
        ratio = mean(lame / modulus)
        c11 = mean(modulus - lame**2 / modulus) + ratio**2 * c33
        return {
            "rho": mean(rho),
            "c11": c11,
            "c13": ratio * c33,
            "c33": c33,
            "c55": 1 / mean(1 / mu),
        }

    def source(self, offset: tuple[float, float]) -> Taps:
        """Return force delta - div(M delta) on one velocity's nodes, per unit wavelet."""
        source = self.case["sources"][0]
        fx, fz = source.get("force", (0.0, 0.0))
        xx, zz, xz = (source.get("moment", {}).get(key, 0.0) for key in ("xx", "zz", "xz"))
        # The case's z points up and the rows run down.
        force, along, down = (fx, xx, -xz) if offset == HORIZONTAL else (-fz, -xz, zz)
        skip = self.setting.source_skip
        nodes, value, d_row, d_column = self._stencil(source["x"], source["z"], offset, skip)
        weights = force * value + along * d_column / self.dx + down * d_row / self.dz
        return nodes, weights / (self.dx * self.dz)

    def receivers(self, offset: tuple[float, float]) -> list[Taps]:
        """Return, for each receiver, the weights that give the case's x or z component."""
        sign = 1.0 if offset == HORIZONTAL else -1.0
        skip = self.setting.receiver_skip
        stencils = (
            self._stencil(x, z, offset, skip) for x, z in cases.receiver_positions(self.case)
        )
        return [(nodes, sign * value) for nodes, value, _, _ in stencils]

    def gather(self, offset: tuple[float, float]) -> tuple[NDArray[np.int64], Array]:
        """Return the receivers' nodes, each once, and their weights shaped (receiver, node)."""
        taps = self.receivers(offset)
        nodes, index = np.unique(np.concatenate([n for n, _ in taps]), axis=0, return_inverse=True)
        owner = np.repeat(np.arange(len(taps)), [len(w) for _, w in taps])
        weights = np.zeros((len(taps), len(nodes)))
        weights[owner, index.ravel()] = np.concatenate([w for _, w in taps])
        return nodes, weights

    def _stencil(
        self, x: float, z: float, offset: tuple[float, float], first: int
    ) -> tuple[NDArray[np.int64], Array, Array, Array]:
        """Return the nodes around a point, and the weights of its value and two derivatives."""
        row = (self.top - z) / self.dz - offset[0]
        column = (x - self.left) / self.dx - offset[1]
        window = np.arange(1 - HALF_WIDTH, HALF_WIDTH + 1)
        rows = math.floor(row) + window
        columns = math.floor(column) + window
        if self.free and rows[0] < first:  # as many rows as fit, and never too few
            rows = first + np.arange(max(2 * math.floor(row - first) + 2, self.setting.edge_points))
        frequency = self.case["sources"][0]["wavelet"]["frequency"]
        wavenumber = 2 * np.pi * 2.2 * frequency / self.min_speed
        by_row = _fit(rows - row, wavenumber * self.dz)
        by_column = _fit(columns - column, wavenumber * self.dx)
        nodes = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
        value, d_row, d_column = (
            np.outer(by_row[i], by_column[j]).ravel() for i, j in ((0, 0), (1, 0), (0, 1))
        )
        return nodes, value, d_row, d_column


def _fit(offsets: Array, band: float) -> Array:
    """Return the best weights for the value and derivative at 0, up to `band` rad a cell.

    This least-squares fit is the optimum that Hicks's windowed sinc approximates, and it also
    serves one-sided stencils.
    """
    k = np.linspace(-1.0, 1.0, 41) * min(band, 0.8 * np.pi)
    waves = np.exp(1j * np.outer(k, offsets))
    wanted = np.stack([np.ones_like(k), 1j * k], axis=1)
    return np.asarray(np.linalg.lstsq(waves, wanted, rcond=1e-10)[0].real.T)


def _step(cells: Array, average: str) -> Array:
    """Return a unit step at 0, averaged over one cell or cut off at the Nyquist wavenumber."""
    if average == "cell":
        return np.clip(cells + 0.5, 0.0, 1.0)
    s = np.linspace(-3.0, 3.0, 601)
    kernel = np.sinc(s) * np.kaiser(len(s), 4.0)
    return np.asarray(np.interp(cells, s, (np.cumsum(kernel) - kernel / 2) / kernel.sum()))
