"""Points and weights that integrate a tile's material exactly across its jumps."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.detail import PROBES, Detail
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.shapes.geometry import Sheared
from gpu_elastic.operators.family import BOTH, LineGrid
from gpu_elastic.tracing import linear

MARGIN = 4  # nodes around a tile, from which its normals and its cracks are told
MOST_BREAKS = 512  # across a tile, and four times as many up it
LEAST_JUMP = 0.02
BISECTIONS = 10
_legendre = cache(np.polynomial.legendre.leggauss)


class Quadrature:
    """Gauss points on vertical lines, in pieces that end at every jump: ``x``, ``z`` (point, line).

    Averages are given on a tile's nodes and on a margin, in which ``own`` are the tile's.
    """

    def __init__(self, sampler: Sampler, detail: Detail, columns: range, rows: range) -> None:
        geometry = sampler.geometry
        across, first_i = _nodes(geometry.r, columns)
        up, first_j = _nodes(geometry.s, rows)
        if not detail.lateral:
            across, first_i = across[[first_i]], 0
        self.nodes = across, up
        self.own = slice(first_j, first_j + len(rows)), slice(first_i, first_i + len(columns))
        blind = sampler.functions or not isinstance(geometry, Sheared)
        r, width = across, np.ones(1)
        if detail.lateral:
            breaks = [_divided(across, 1 + blind), *_known(sampler, detail, across, up)]
            if blind:
                breaks.append(_jumps(sampler, 0, across, _divided(up, 2)).ravel())
            r, width = (a[:, 0] for a in _gauss(_thinned(np.concatenate(breaks), across), 2))
        breaks = [np.outer(_divided(up, 1 + blind), np.ones(r.size))]
        breaks.append(sampler.crossings(r, up[0], up[-1]))
        if blind:
            breaks.append(_jumps(sampler, 1, up, r))
        cuts = np.concatenate(breaks)
        cuts = np.sort(np.where((cuts >= up[0]) & (cuts < up[-1]), cuts, up[-1]), axis=0)
        cuts = np.vstack([cuts[: (cuts < up[-1]).sum(axis=0).max()], np.full(r.size, up[-1])])
        # A steep ramp between two samples has a compliance that is far from linear.
        points = 2 + bool(sampler.models and detail.jumps)
        s, height = _gauss(cuts, points if len(cuts) * r.size < MOST_BREAKS**2 else 1)
        self.x, self.z = sampler.places(r, s)
        self._along, self._up = (geometry.r, r[:, None], width[:, None]), (geometry.s, s, height)
        self._kernels: dict[bool, Callable[[Array], Array]] = {}

    def mean(self, values: Array, cubic: bool = False) -> Array:
        """From (value, point, line) to (value, row, column), by the transpose of interpolation.

        That is linear, a hat, or ``cubic``, whose negative lobes keep a jump's first moments.
        """
        if cubic not in self._kernels:
            self._kernels[cubic] = self._kernel(cubic)
        return self._kernels[cubic](values)

    def _kernel(self, cubic: bool) -> Callable[[Array], Array]:
        """One linear map, so that a traced mean is one node."""
        (along, columns), (up, rows) = (
            (_spread(nodes, at, weights, cubic), _mended(line_grid, nodes, cubic))
            for nodes, (line_grid, at, weights) in zip(
                self.nodes, (self._along, self._up), strict=True
            )
        )
        shape = self.x.shape

        def sums(values: Array) -> Array:
            lines = (up @ values.reshape(len(values), -1).T).reshape(shape[1], -1)
            return rows @ (along @ lines).reshape(along.shape[0], -1, len(values)).T @ columns.T

        def shared(weights: Array) -> Array:
            nodes = (rows.T @ (weights / total) @ columns).T.reshape(along.shape[0], -1)
            return (up.T @ (along.T @ nodes).reshape(-1, len(weights))).T.reshape(-1, *shape)

        total = sums(np.ones((1, *shape)))
        return lambda values: linear(values, lambda given: sums(given) / total, shared)


def _mended(line_grid: LineGrid, nodes: Array, cubic: bool) -> Array:
    """The matrix that gives the nodes of a closure their true weights, and a bed its true mass.

    The cubic kernel's own integrals differ. What is missing is made up from the second node.
    """
    mix = np.eye(nodes.size)
    for end in (0, 1) if cubic and nodes.size > 4 else ():
        own, way = nodes[:: 1 - 2 * end], 1 - 2 * end
        if line_grid.closed[end] and own[0] == line_grid.nodes[-end]:
            integrals, missing = _closure(line_grid)
            count = min(
                nodes.size, line_grid.size // 2 if all(line_grid.closed) else line_grid.size, 8
            )
            mix[::way, ::way][:count, 1] += missing[::way][:count] / integrals[::way][1]
    return mix


@lru_cache(8)
def _closure(line_grid: LineGrid) -> tuple[Array, Array]:
    """On a short line with a ruler's closures, the cubic kernel's integrals and what they lack."""
    operators = line_grid.operators
    size = min(line_grid.size, 48) if all(line_grid.closed) else 48
    nodes = operators.nodes(size, BOTH)
    integrals = _spread(nodes, *_gauss(nodes[:, None], 2), True).sum(axis=1)
    return integrals, operators.weights(size, BOTH) - integrals


def _nodes(line_grid: LineGrid, own: range) -> tuple[Array, int]:
    """Those of a tile and its margin, which goes on past an open end, and the tile's first."""
    first, stop = own.start - MARGIN, own.stop + MARGIN
    first = max(first, 0) if line_grid.closed[0] else first
    number = np.arange(first, min(stop, line_grid.size) if line_grid.closed[1] else stop)
    held = np.clip(number, 0, line_grid.size - 1)
    return line_grid.nodes[held] + (number - held), own.start - first


def _divided(nodes: Array, parts: int) -> Array:
    return np.interp(np.arange(parts * (nodes.size - 1) + 1) / parts, np.arange(nodes.size), nodes)


def _known(sampler: Sampler, detail: Detail, across: Array, up: Array) -> list[Array]:
    """The r of a model's samples, and of points on edges, so that steep edges meet many lines."""
    r, s = detail.edges
    found, geometry = [r[(s > up[0] - 1) & (s < up[-1] + 1)]], sampler.geometry
    if isinstance(geometry, Sheared):
        found += [(model.x - geometry.x[0]) / geometry.hx for model in sampler.models]
    return [geometry.r.with_images(r[None], MARGIN)[0] for r in found]


def _thinned(breaks: Array, nodes: Array) -> Array:
    breaks = np.unique(breaks[(breaks > nodes[0]) & (breaks < nodes[-1])].round(11))
    return np.union1d(breaks[:: breaks.size // MOST_BREAKS + 1], nodes)[:, None]


def _jumps(sampler: Sampler, axis: int, nodes: Array, lines: Array) -> Array:
    """Positions along an axis at which the material jumps, by bisection: (jump, line), or NaN."""

    def signal(along: Array, across: Array) -> Array:
        return sampler.signal(*(along, across)[:: 1 - 2 * axis])

    at = _divided(nodes, PROBES)
    values = signal(at[:, None], lines)
    change = abs(np.diff(values, axis=1)).max(axis=0)
    beside = np.pad(change, ((2, 2), (0, 0)))
    sudden = (change > LEAST_JUMP) & (change > 2 * np.minimum(beside[:-4], beside[4:]))
    line, k = np.nonzero(sudden.T)
    low, high, before, after = at[k], at[k + 1], values[:, k, line], values[:, k + 1, line]
    for _ in range(BISECTIONS if k.size else 0):
        middle = (low + high) / 2
        there = signal(middle, lines[line])
        passed = abs(there - before).max(axis=0) > abs(there - after).max(axis=0)
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    found = np.full((sudden.sum(axis=0).max(), lines.size), np.nan)
    found[np.arange(k.size) - np.searchsorted(line, line), line] = (low + high) / 2
    return found


def _gauss(breaks: Array, count: int) -> tuple[Array, Array]:
    """Positions and weights, (point, line), between breaks that rise along the first axis."""
    at, weights = (a[:, None] for a in _legendre(count))
    half, lines = np.diff(breaks, axis=0)[:, None] / 2, breaks.shape[1]
    positions = breaks[:-1, None] + half * (1 + at)
    return positions.reshape(-1, lines), (half * weights).reshape(-1, lines)


def _spread(nodes: Array, at: Array, weights: Array, cubic: bool) -> sparse.csc_array:
    """The matrix from (point, line) to (line, node)."""
    width = min(4 if cubic else 2, nodes.size)
    first = np.clip(np.searchsorted(nodes, at.ravel()) - width // 2, 0, nodes.size - width)
    near = [nodes[first + k] for k in range(width)]
    shares = np.tile(weights.ravel(), (width, 1))
    for k in range(width):
        for other in (*near[:k], *near[k + 1 :]):
            shares[k] *= (at.ravel() - other) / (near[k] - other)
    lines = at.shape[1]
    rows = (first + nodes.size * (np.arange(at.size) % lines))[:, None] + np.arange(width)
    parts = shares.T.ravel(), rows.ravel(), width * np.arange(at.size + 1)
    return sparse.csc_array(parts, (lines * nodes.size, at.size))
