"""Points and weights that integrate a tile's material exactly across its jumps.

Positions r and s are in cells. A *line* has a constant r, and a *break* is an end of an interval
that gets its own Gauss rule.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from itertools import permutations

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.detail import PROBES, Detail
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.shapes.geometry import Sheared
from gpu_elastic.operators.family import BOTH, LineGrid
from gpu_elastic.tracing import linear

MARGIN = 4  # nodes around a tile, which are needed to find its normals and its cracks
MAX_BREAKS = 512  # along r. A tile with more intervals than its square gets one point in each
MIN_JUMP = 0.02  # the smallest relative change between two probes that is located as a jump
BISECTIONS = 10
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class Quadrature:
    """A composite Gauss rule on one tile and its margin, whose intervals end at every jump.

    It averages a field f onto each node n, with the node's interpolation function phi_n as kernel:

        <f>_n = integral(phi_n f) / integral(phi_n)

    Attributes:
        x, z: The quadrature points in metres, (point, line).
        nodes: The r and the s of the nodes of the tile and its margin.
        tile: The index that takes the tile's own nodes from an array (..., row, column).
    """

    def __init__(self, sampler: Sampler, detail: Detail, columns: range, rows: range) -> None:
        geometry = sampler.geometry
        nodes_r, first_i = _nodes_with_margin(geometry.r, columns)
        nodes_s, first_j = _nodes_with_margin(geometry.s, rows)
        if detail.lateral:
            r, weights_r = _rule_along_r(sampler, detail, nodes_r, nodes_s)
        else:  # one line serves all columns
            r = nodes_r[[first_i], None]
            weights_r = np.ones((1, 1))
            nodes_r = r[0]
            first_i = 0
        lines = r.ravel()
        s, weights_s = _rule_along_s(sampler, detail, nodes_s, lines)
        self.nodes = nodes_r, nodes_s
        self.tile = np.s_[..., first_j : first_j + len(rows), first_i : first_i + len(columns)]
        self.x, self.z = sampler.places(lines, s)
        self._geometry = geometry
        self._rule_r = r, weights_r
        self._rule_s = s, weights_s
        self._averagers: dict[bool, Callable[[Array], Array]] = {}

    def mean(self, values: Array, cubic: bool = False) -> Array:
        """Average values at the points, (value, point, line), onto the nodes: (value, row, column).

        The kernel is that of linear interpolation, a hat, or that of ``cubic`` interpolation,
        whose negative lobes keep a jump's first moments.
        """
        if cubic not in self._averagers:
            self._averagers[cubic] = self._averager(cubic)
        return self._averagers[cubic](values)

    def _averager(self, cubic: bool) -> Callable[[Array], Array]:
        """Return `mean` as one linear map with its transpose, so that it is traced as one step."""
        nodes_r, nodes_s = self.nodes
        kernel_r = _kernel_matrix(nodes_r, *self._rule_r, cubic)
        kernel_s = _kernel_matrix(nodes_s, *self._rule_s, cubic)
        correction_r = _closure_correction(self._geometry.r, nodes_r, cubic)
        correction_s = _closure_correction(self._geometry.s, nodes_s, cubic)
        points, lines = self.x.shape

        def integrate(values: Array) -> Array:
            count = len(values)
            on_lines = (kernel_s @ values.reshape(count, -1).T).reshape(lines, -1)
            on_nodes = (kernel_r @ on_lines).reshape(nodes_r.size, -1, count).T
            return correction_s @ on_nodes @ correction_r.T

        norm = integrate(np.ones((1, points, lines)))

        def apply(values: Array) -> Array:
            return integrate(values) / norm

        def transpose(weights: Array) -> Array:
            on_nodes = correction_s.T @ (weights / norm) @ correction_r
            on_lines = kernel_r.T @ on_nodes.T.reshape(nodes_r.size, -1)
            return (kernel_s.T @ on_lines.reshape(-1, len(weights))).T.reshape(-1, points, lines)

        return lambda values: linear(values, apply, transpose)


def _nodes_with_margin(line_grid: LineGrid, tile: range) -> tuple[Array, int]:
    """Return the positions of a tile's nodes and margin, and the index of the tile's first node.

    The margin stops at a closed end of the line, and goes on past an open one.
    """
    closed_start, closed_stop = line_grid.closed
    start = tile.start - MARGIN
    stop = tile.stop + MARGIN
    if closed_start:
        start = max(start, 0)
    if closed_stop:
        stop = min(stop, line_grid.size)
    numbers = np.arange(start, stop)
    nearest = np.clip(numbers, 0, line_grid.size - 1)
    return line_grid.nodes[nearest] + (numbers - nearest), tile.start - start


def _needs_search(sampler: Sampler) -> bool:
    """Return whether a block may have jumps whose positions in r and s are not known."""
    return sampler.has_functions or not isinstance(sampler.geometry, Sheared)


def _rule_along_r(
    sampler: Sampler, detail: Detail, nodes_r: Array, nodes_s: Array
) -> tuple[Array, Array]:
    """Return the r of the lines and their weights, both (line, 1)."""
    geometry = sampler.geometry
    # There is a break at each point of an edge, so that a steep edge meets many lines.
    edge_r, edge_s = detail.known_edges
    known = [edge_r[(edge_s > nodes_s[0] - 1) & (edge_s < nodes_s[-1] + 1)]]
    if isinstance(geometry, Sheared):
        known += [(model.x - geometry.x[0]) / geometry.hx for model in sampler.models]
    candidates = [nodes_r, *(geometry.r.with_images(r[None], MARGIN)[0] for r in known)]
    if _needs_search(sampler):
        jumps = _locate_jumps(sampler.signal, nodes_r, _subdivide(nodes_s, 2))
        candidates += [_subdivide(nodes_r, 2), jumps.ravel()]

    breaks = np.concatenate(candidates)
    breaks = np.unique(breaks[(breaks > nodes_r[0]) & (breaks < nodes_r[-1])].round(11))
    stride = breaks.size // MAX_BREAKS + 1
    return _gauss_rule(np.union1d(breaks[::stride], nodes_r)[:, None], 2)


def _rule_along_s(
    sampler: Sampler, detail: Detail, nodes: Array, lines: Array
) -> tuple[Array, Array]:
    """Return the s of the points on the lines at the given r, and their weights: (point, line)."""
    bottom, top = nodes[0], nodes[-1]
    candidates = [sampler.crossings(lines, bottom, top)]
    regular = nodes
    if _needs_search(sampler):
        candidates.append(_locate_jumps(lambda s, r: sampler.signal(r, s), nodes, lines))
        regular = _subdivide(nodes, 2)
    breaks = np.concatenate([np.outer(regular, np.ones(lines.size)), *candidates])

    # Lines with fewer breaks than others are filled up with empty intervals at the top.
    inside = (breaks >= bottom) & (breaks < top)
    breaks = np.sort(np.where(inside, breaks, top), axis=0)
    breaks = np.vstack([breaks[: inside.sum(axis=0).max()], np.full(lines.size, top)])
    if breaks.size >= MAX_BREAKS**2:
        return _gauss_rule(breaks, 1)
    # A steep ramp between two of a model's samples has a compliance that is far from linear.
    return _gauss_rule(breaks, 3 if sampler.models and detail.jumps else 2)


def _subdivide(nodes: Array, parts: int) -> Array:
    """Return the nodes with each cell divided into equal parts."""
    return np.interp(np.arange(parts * (nodes.size - 1) + 1) / parts, np.arange(nodes.size), nodes)


def _locate_jumps(signal: Callable[[Array, Array], Array], nodes: Array, lines: Array) -> Array:
    """Return where the material jumps along some grid lines: (jump, line), filled up with NaN.

    ``signal(along, across)`` is `Sampler.signal`, with the position along the lines first. A jump
    is a change between two probes that is over twice that of a neighbour. Bisection then finds it.
    """
    probes = _subdivide(nodes, PROBES)
    values = signal(probes[:, None], lines)
    change = abs(np.diff(values, axis=1)).max(axis=0)
    padded = np.pad(change, ((2, 2), (0, 0)))
    is_jump = (change > MIN_JUMP) & (change > 2 * np.minimum(padded[:-4], padded[4:]))
    jumps = np.full((is_jump.sum(axis=0).max(), lines.size), np.nan)
    if not jumps.size:
        return jumps

    line, k = np.nonzero(is_jump.T)
    low, high = probes[k], probes[k + 1]
    before, after = values[:, k, line], values[:, k + 1, line]
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        value = signal(middle, lines[line])
        past_jump = abs(value - before).max(axis=0) > abs(value - after).max(axis=0)
        low = np.where(past_jump, low, middle)
        high = np.where(past_jump, middle, high)
    number_on_line = np.arange(k.size) - np.searchsorted(line, line)
    jumps[number_on_line, line] = (low + high) / 2
    return jumps


def _gauss_rule(breaks: Array, count: int) -> tuple[Array, Array]:
    """Return the positions and weights, (point, line), of ``count`` Gauss points an interval.

    ``breaks`` are (break, line), and ascend on each line.
    """
    abscissae, weights = (column[:, None] for column in _gauss_legendre(count))
    half_length = np.diff(breaks, axis=0)[:, None] / 2
    positions = breaks[:-1, None] + half_length * (1 + abscissae)
    shape = -1, breaks.shape[1]
    return positions.reshape(shape), (half_length * weights).reshape(shape)


def _kernel_matrix(nodes: Array, positions: Array, weights: Array, cubic: bool) -> sparse.csc_array:
    """Return the matrix that integrates against each node's kernel, line by line.

    It maps (point, line) to (line, node), both flattened. It is the transpose of Lagrange
    interpolation from the nearest nodes, times the quadrature weights.
    """
    lines = positions.shape[1]
    at = positions.ravel()
    width = min(4 if cubic else 2, nodes.size)
    first = np.clip(np.searchsorted(nodes, at) - width // 2, 0, nodes.size - width)
    stencil = [nodes[first + k] for k in range(width)]
    entries = np.tile(weights.ravel(), (width, 1))
    for k, m in permutations(range(width), 2):
        entries[k] *= (at - stencil[m]) / (stencil[k] - stencil[m])
    line = np.arange(at.size) % lines
    rows = (first + nodes.size * line)[:, None] + np.arange(width)
    column_starts = width * np.arange(at.size + 1)
    shape = lines * nodes.size, at.size
    return sparse.csc_array((entries.T.ravel(), rows.ravel(), column_starts), shape)


def _closure_correction(line_grid: LineGrid, nodes: Array, cubic: bool) -> Array:
    """Return the matrix that corrects the kernels' integrals at a closed end of a line.

    There the cubic kernels do not integrate to the operator's quadrature weights, so a thin bed
    would not have its true mass. Each node makes up the difference with the second node's kernel.
    """
    correction = np.eye(nodes.size)
    if not cubic or nodes.size <= 4:
        return correction
    available = line_grid.size // 2 if all(line_grid.closed) else line_grid.size
    count = min(nodes.size, available, 8)
    for end, step in ((0, 1), (-1, -1)):
        if line_grid.closed[end] and nodes[end] == line_grid.nodes[end]:
            inward = slice(None, None, step)
            integrals, deficits = _closure_integrals(line_grid)
            correction[inward, inward][:count, 1] += deficits[inward][:count] / integrals[inward][1]
    return correction


@lru_cache(8)
def _closure_integrals(line_grid: LineGrid) -> tuple[Array, Array]:
    """Return the cubic kernels' integrals, and by how much they fall short of the norm's weights.

    They are computed on a short line that has the same closures as ``line_grid``.
    """
    operators = line_grid.operators
    size = min(line_grid.size, 48) if all(line_grid.closed) else 48
    nodes = operators.nodes(size, BOTH)
    integrals = _kernel_matrix(nodes, *_gauss_rule(nodes[:, None], 2), cubic=True).sum(axis=1)
    return integrals, operators.weights(size, BOTH) - integrals
