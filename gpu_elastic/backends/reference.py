"""The numpy back end: the readable reference, and the one that always works.

It evaluates K u = S_r(N_rr) u + S_s(N_ss) u + D_r^T N_rs D_s u + D_s^T N_rs^T D_r u tile by tile,
so its temporaries fit in the cache. Arrays of a tile are (component, row, column).
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends import host
from gpu_elastic.backends.protocol import Backend, Engine, Field, Launch, Rows, Stage, Wiring
from gpu_elastic.model.moduli import Symmetry
from gpu_elastic.sbp.line import Line
from gpu_elastic.scheme import absorbing
from gpu_elastic.scheme.geometry import strips
from gpu_elastic.scheme.interfaces import Interface, Row
from gpu_elastic.scheme.pieces import GUARD, PAD, Piece, Shape, Table
from gpu_elastic.scheme.system import System

TILE = 96

# A 2 by 2 matrix or a vector of arrays, by its indices. Entries that vanish are left out.
Tensor = dict[tuple[int, ...], Array]


class NumpyBackend(Backend):
    name = "numpy"
    description = f"NumPy {np.__version__}, one thread"

    def free_memory(self) -> int:
        return host.free_memory()

    def engine(self, system: System, fields: int) -> Engine:
        return NumpyEngine(system, fields)


class NumpyEngine(host.HostEngine):
    def __init__(self, system: System, fields: int) -> None:
        super().__init__(system)
        self.state = np.zeros((fields, system.size), system.dtype)
        self.step = np.zeros(1, int)
        self._directions: dict[tuple[object, ...], _Direction] = {}

    def sweep(
        self,
        stage: Stage,
        scale: float,
        rows: Rows,
        source: Field = Field.U,
        target: Field = Field.A,
    ) -> list[Launch]:
        launches: list[Launch] = []
        for number, span in rows:
            piece = self.system.pieces[number]
            region = piece.region
            across = list(self._tiles(region.nr, region.block.r.closed, range(region.nr)))
            down = list(self._tiles(region.ns, region.closed, span))
            launches.append(partial(self._sweep, piece, across, down, stage, scale, source, target))
        return launches

    def project(self, field: Field, count: int = 1) -> list[Launch]:
        fields = self.state[field : field + count]
        return [partial(_project, interface, fields) for interface in self.system.interfaces]

    def wire(self, wiring: Wiring) -> None:
        self.wiring = wiring
        self.amplitudes = np.zeros(2 * wiring.chunk * wiring.loads.shape[1], self.system.dtype)
        self.recorded = np.zeros((wiring.chunk, wiring.probes.shape[0]), self.system.dtype)

    def inject(self, slot: int, field: Field, count: int = 1) -> list[Launch]:
        loads, targets = self.wiring.loads, self.wiring.targets
        table = self.amplitudes.reshape(self.wiring.chunk, 2, loads.shape[1])

        def launch() -> None:
            self.state[field : field + count, targets] += loads @ table[self.step[0], slot]

        return [launch]

    def sample(self, field: Field) -> list[Launch]:
        probes = self.wiring.probes.astype(self.system.dtype)

        def launch() -> None:
            self.recorded[self.step[0]] = probes @ self.state[field]
            self.step += 1

        return [launch]

    def dot(self, x: Field, y: Field) -> float:
        total = 0.0
        for piece in self.system.pieces:
            columns = range(piece.region.nr)
            for j in strips(range(piece.region.ns), len(columns)):
                rows = range(j[0], j[-1] + 1)
                light = piece.inverse_mass(slice(rows.start, rows.stop))
                a, b = (self._window(f, piece, rows, columns).astype(float) for f in (x, y))
                with np.errstate(all="ignore"):  # the caller looks for a blow-up in the result
                    total += float(((a * b).sum(axis=0) / np.where(light > 0, light, np.inf)).sum())
        return total

    def combine(self, alpha: float, y: Field, beta: float, x: Field) -> None:
        for start in range(0, self.system.size, 2**15):
            part = self.state[:, start : start + 2**15]
            part[y] = float(alpha) * part[y] + float(beta) * part[x]

    def _tiles(self, n: int, closed: tuple[bool, bool], span: range) -> Iterator["_Direction"]:
        edges = np.linspace(span.start, span.stop, -(-len(span) // TILE) + 1).astype(int).tolist()
        for ends in pairwise(edges):
            if (n, closed, ends) not in self._directions:
                line = Line(self.system.operators, n, closed, ends)
                self._directions[n, closed, ends] = _Direction(
                    line, range(*ends), self.system.dtype
                )
            yield self._directions[n, closed, ends]

    def _window(self, field: Field, piece: Piece, rows: range, columns: range) -> Array:
        """A view of a field. Columns before the first are the zeros that end the row below."""
        region, size = piece.region, self.state.itemsize
        start = region.origin + rows.start * region.pitch + columns.start
        strides = (region.plane * size, region.pitch * size, size)
        shape = (2, len(rows), len(columns))
        return np.ndarray(shape, self.state.dtype, self.state[field], start * size, strides)

    @np.errstate(all="ignore")  # the time loop looks for a blow-up itself
    def _sweep(
        self,
        piece: Piece,
        across: list["_Direction"],
        down: list["_Direction"],
        stage: Stage,
        scale: float,
        source: Field,
        target: Field,
    ) -> None:
        source = Field.A if stage == Stage.CORRECT else source
        for s, r in ((s, r) for s in down for r in across):
            light = piece.inverse_mass(_slice(s.span), _slice(r.span))
            force = _force(piece, r, s, self._window(source, piece, s.nodes, r.nodes))
            result = force * (scale * light).astype(self.state.dtype)
            u, v, a = (self._window(f, piece, s.span, r.span) for f in (Field.U, Field.V, target))
            if stage == Stage.CORRECT:
                v += a + result / 12
                u += v
                continue
            a[:] = result
            if stage == Stage.PREDICT:
                self._dissipate(piece, s.span, r.span, a)

    def _dissipate(self, piece: Piece, rows: range, columns: range, a: Array) -> None:
        across, down = (
            piece.columns[:, _slice(columns, GUARD)],
            piece.rows[:, _slice(rows, PAD), None],
        )
        for k, m in enumerate(range(-absorbing.REACH, absorbing.REACH + 1), Table.DISSIPATION):
            if across[k].any():
                moved = range(columns.start + m, columns.stop + m)
                a -= across[k] * down[Table.MOVING] * self._window(Field.V, piece, rows, moved)
            if down[k].any():
                moved = range(rows.start + m, rows.stop + m)
                a -= down[k] * across[Table.MOVING] * self._window(Field.V, piece, moved, columns)


class _Direction:
    """A Line, cut to give results on ``span``. Its methods work along the first axis."""

    def __init__(self, line: Line, span: range, dtype: type) -> None:
        self.span, self.points, self.nodes, self.owner = span, line.points, line.nodes, line.owner
        self.slope, self.spread = line.slope.astype(dtype), line.spread.astype(dtype)
        self.gather, self.slope_t = line.gather.astype(dtype), self.slope.T.tocsr()
        self.points_in_nodes = _slice(self.points, -self.nodes.start)
        self.span_in_points = _slice(span, -self.points.start)

    def force(self, g: Array, own: Tensor, mixed: Array) -> Array:
        """-(S(own) u + D^T mixed), from the differences g of one component after the other."""
        terms = [self.spread @ component for component in g]
        weighted = _times({key: n[self.owner] for key, n in own.items()}, terms)
        flux = np.zeros((2, len(self.nodes) + 1, g.shape[2]), g.dtype)
        for c in range(2):
            flux[c, 1:-1] = self.gather @ weighted[c] + self.slope_t @ mixed[c]
        first = self.span.start - self.nodes.start
        return np.diff(flux[:, first : first + len(self.span) + 1], axis=1)


def _force(piece: Piece, r: _Direction, s: _Direction, u: Array) -> Array:
    """-K u on a tile."""
    g_s = np.diff(u[:, :, r.points_in_nodes], axis=1)
    g_r = np.ascontiguousarray(np.diff(u[:, s.points_in_nodes], axis=2).swapaxes(1, 2))
    slope_s, slope_r = [s.slope @ g for g in g_s], [(r.slope @ g).T for g in g_r]
    rr, rs, ss = _coefficients(piece, s.points, r.points)
    sr = {key[::-1]: n for key, n in rs.items()}
    along_s = s.force(g_s, ss, _times(sr, slope_r))
    rr = {key: np.ascontiguousarray(n.T) for key, n in rr.items()}
    along_r = r.force(g_r, rr, np.swapaxes(_times(rs, slope_s), 1, 2))
    return along_s[:, :, r.span_in_points] + along_r.swapaxes(1, 2)[:, s.span_in_points]


def _coefficients(piece: Piece, rows: range, columns: range) -> tuple[Tensor, Tensor, Tensor]:
    """N_rr, N_rs and N_ss at quadrature points, as scheme/pieces.py defines them."""
    kind = piece.kind
    column, row = piece.columns[:, _slice(columns, GUARD)], piece.rows[:, _slice(rows, PAD), None]
    planes = piece.planes[:, _slice(rows, PAD)].take(columns, axis=2, mode="wrap")
    p: Tensor = {(0,): column[Table.P] * row[Table.P]}
    q: Tensor = {(1,): column[Table.Q] * row[Table.Q]}
    if kind.shape == Shape.SHEARED:
        q[0,] = column[Table.SLOPE] * row[Table.Q] + column[Table.FAN] * row[Table.FAN]
    elif kind.shape == Shape.CURVED:
        p = {(a,): p[0,] * planes[1 + a] for a in range(2)}
        q = {(a,): q[1,] * planes[3 + a] for a in range(2)}
    tensor = _elasticity(
        planes[-kind.entries :] if kind.pointwise else row[Table.STIFFNESS :], kind.symmetry
    )

    def coupling(left: Tensor, right: Tensor) -> Tensor:
        """N_ik = left_a c_iakb right_b."""
        products = {a + b: left[a] * right[b] for a in left for b in right}
        result: Tensor = {}
        for (i, a, k, b), c in tensor.items():
            if (a, b) in products:
                term = c * products[a, b]
                result[i, k] = result[i, k] + term if (i, k) in result else term
        return result

    return coupling(p, p), coupling(p, q), coupling(q, q)


def _elasticity(c: Array, symmetry: int) -> Tensor:
    """The fourth-order tensor c_iakb."""
    if symmetry == Symmetry.SCALAR:
        return {(i, a, i, a): c[0] for i in range(2) for a in range(2)}
    if symmetry == Symmetry.ISOTROPIC:
        voigt = {(0, 0): c[0], (0, 1): c[0] - 2 * c[1], (1, 1): c[0], (2, 2): c[1]}
    else:
        voigt = dict(zip([(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)], c, strict=True))
    voigt |= {(n, m): value for (m, n), value in voigt.items()}
    pairs = {(0, 0): 0, (1, 1): 1, (0, 1): 2, (1, 0): 2}
    return {
        a + b: voigt[m, n] for a, m in pairs.items() for b, n in pairs.items() if (m, n) in voigt
    }


def _times(matrix: Tensor, vector: list[Array]) -> Array:
    result = np.zeros((2, *vector[0].shape), vector[0].dtype)
    for (i, k), entry in matrix.items():
        result[i] += entry * vector[k]
    return result


@np.errstate(all="ignore")
def _project(interface: Interface, fields: Array) -> None:
    def places(row: Row) -> Array:
        return row.start + np.arange(row.size)[:, None] + [0, row.plane]

    fine, coarse = places(interface.fine), places(interface.coarse)
    for x in fields:
        jump = x[fine] - interface.interpolation @ x[coarse]
        x[coarse] += interface.solve(interface.restriction @ jump)
        x[fine] = interface.interpolation @ x[coarse]


def _slice(span: range, shift: int = 0) -> slice:
    return slice(span.start + shift, span.stop + shift)
