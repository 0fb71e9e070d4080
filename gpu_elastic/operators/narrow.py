"""Orders 4 and 6: narrow operators for unit spacing, read from their published tables.

With W the diagonal norm, D the first derivative and S(gamma) = sum_k gamma_k A_k,

    u.W (gamma v')' ~ -u.S(gamma) v + boundary terms.

Tables hold the left end only; the right end is its mirror image.
"""

import json
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.operators import lagrange
from gpu_elastic.operators.family import BOTH, Closed, Operators
from gpu_elastic.operators.squares import MOST_BAND, Squares

POINTS_PER_WAVELENGTH = {4: 12.0, 6: 8.0}
TABLES = {(4, None): "order4", (6, "mattsson"): "order6", (6, "full-step"): "order6_full_step"}
NEGLIGIBLE = 1e-13  # an eigenvalue of a remainder that is zero but for rounding


@dataclass(frozen=True, eq=False)
class Rule:
    """The stencils of one quadrature point k, on the differences g_m = u_(m+1) - u_m.

    Working on differences keeps constants in the null space exactly, whatever the rounding.

    Attributes:
        start: The first m that it reads.
        weight: The point's entry of W.
        slope: The row for which (D u)_k = slope . g.
        stiffness: The matrix for which u.A_k u = weight g.stiffness g.
    """

    start: int
    weight: float
    slope: Array
    stiffness: Array

    def mirrored(self, n: int) -> "Rule":
        """Return the rule of the matching point at the other end of a line of n nodes."""
        start = n - 1 - self.start - self.slope.size
        return Rule(start, self.weight, self.slope[::-1], np.flip(self.stiffness))

    def squares(self) -> tuple[Array, Array]:
        """Return the rows of the L_t of `Squares` on the nodes from ``start``, and their signs."""
        values, vectors = np.linalg.eigh(self.stiffness - np.outer(self.slope, self.slope))
        size = abs(values)
        used = size > NEGLIGIBLE
        remainder = (vectors * np.sqrt(size)).T[used]
        rows = -np.diff(np.vstack([self.slope, remainder]), prepend=0.0, append=0.0)
        return rows, np.append(1.0, np.sign(values[used]))


class Narrow(Operators):
    """The operators of order 4 or 6, whose stiffness is as narrow as their first derivative.

    Their nodes are evenly spaced.

    Attributes:
        name: The name of their table.
        exact: The table's JSON, with every number a Fraction.
    """

    family: ClassVar = "narrow"
    softened: ClassVar = False
    arc_scaled: ClassVar = True
    has_remainder: ClassVar = False
    averages_by_cell: ClassVar = True
    sweeps_rectangles: ClassVar = False
    adapts_grids: ClassVar = False
    near_interface: ClassVar = 1.5
    near_source: ClassVar = 0
    least_step_share: ClassVar = 0.5

    def __init__(self, name: str, exact: dict[str, Any]) -> None:
        self.name = name
        self.exact = exact
        self.order = int(exact["order"])
        self.points_per_wavelength = POINTS_PER_WAVELENGTH[self.order]
        self.reach = self.spread = self.order // 2
        self.pad = 8
        self.width = self.order + 2
        self.min_points = 2 * len(self.closure)
        self.depth = max(rule.start + rule.slope.size + 1 for rule in self.closure)

    def size(self, points: int, closed: Closed) -> int:
        return points

    def points_for(self, cells: float, closed: Closed) -> int:
        # Where the rows go on, only the interpolation needs room.
        return max(math.ceil(cells) + 1, self.min_points if all(closed) else self.width)

    def surface_wave_points(self, speed_ratio: float) -> float:
        # Their error grows as lambda / mu (Kreiss and Petersson, 2012).
        if speed_ratio <= 3.5:
            return 0.0
        return 0.8 * self.points_per_wavelength * (speed_ratio**2 / 3) ** (1 / self.order)

    def coarse_points(self, closed: Closed) -> int:
        return self.min_points

    def nodes(self, n: int, closed: Closed) -> Array:
        return np.arange(n)

    def stencil(
        self, at: Array, n: int, closed: Closed, derivative: int = 0, width: int = 0
    ) -> tuple[Array, Array]:
        return lagrange.stencil(at, width or self.width, n, derivative)

    def slopes(self, n: int, closed: Closed) -> sparse.csr_array:
        ends = self.end_rules(n)
        centred = self.interior
        rows = [ends.get(k, centred).slope for k in range(n)]
        starts = [ends[k].start if k in ends else k + centred.start for k in range(n)]
        widths = [row.size for row in rows]
        pointers = np.cumsum([0, *widths])
        columns = np.arange(pointers[-1]) + np.repeat(starts - pointers[:-1], widths)
        return sparse.csr_array((np.concatenate(rows), columns, pointers), (n, n - 1))

    def squares(self, n: int, closed: Closed) -> Squares:
        count = max(len(rule.squares()[0]) for rule in (self.interior, *self.closure))
        weights = np.zeros((count, n, 2 * MOST_BAND + 1))
        signs = np.ones((count, n))

        def place(rule: Rule, points: slice, offset: int) -> None:
            rows, row_signs = rule.squares()
            terms, width = rows.shape
            first = MOST_BAND + offset
            weights[:, points] = 0
            weights[:terms, points, first : first + width] = rows[:, None]
            signs[:terms, points] = row_signs[:, None]

        place(self.interior, slice(None), self.interior.start)
        for k, rule in self.end_rules(n, closed).items():
            place(rule, slice(k, k + 1), rule.start - k)
        return Squares(weights, signs)

    @cached_property
    def interior(self) -> Rule:
        """The centred rule, for k = 0."""
        row = self.exact["first_derivative"]["interior"]
        return _rule(-self.reach, Fraction(1), row, self.exact["stiffness"]["interior"])

    @cached_property
    def closure(self) -> tuple[Rule, ...]:
        """The rules of the points nearest to the left end."""
        derivative = self.exact["first_derivative"]
        boundary_rows = dict(enumerate(derivative["boundary"]))
        weights = dict(enumerate(self.exact["weights"]))
        rules = []
        for k, entry in enumerate(self.exact["stiffness"]["boundary"]):
            start = int(entry["start"])
            matrix = entry["matrix"]
            width = len(matrix)
            centred = [0] * (k - self.reach) + derivative["interior"]
            padded = boundary_rows.get(k, centred) + [0] * width
            weight = weights.get(k, Fraction(1))
            rules.append(_rule(start, weight, padded[start : start + width], matrix))
        return tuple(rules)

    def end_rules(self, n: int, closed: Closed = BOTH) -> dict[int, Rule]:
        """Return the rules that are not centred, by point, on a line whose ends may be open."""
        left = dict(enumerate(self.closure)) if closed[0] else {}
        right = {n - 1 - k: rule.mirrored(n) for k, rule in enumerate(self.closure) if closed[1]}
        return left | right

    def weights(self, n: int, closed: Closed = BOTH) -> Array:
        weights = np.ones(n)
        for k, rule in self.end_rules(n, closed).items():
            weights[k] = rule.weight
        return weights

    def differentiate(self, values: Array, closed: Closed = BOTH) -> Array:
        g = np.diff(values)
        n = values.shape[-1]
        reach = self.reach
        result = np.empty(values.shape)
        result[..., reach : n - reach] = sum(
            c * g[..., m : m + n - 2 * reach] for m, c in enumerate(self.interior.slope)
        )
        for k, rule in self.end_rules(n).items():
            near = g[..., rule.start : rule.start + rule.slope.size]
            result[..., k] = (near * rule.slope).sum(axis=-1)
        return result

    def interpolation(self, n: int, closed: Closed = BOTH) -> sparse.csr_array:
        """Return P = 2 W_f^-1 R^T W_c, with R the table's restriction."""
        low_closed, high_closed = closed
        n_fine = 2 * n - 1
        table = self.exact["restriction"]
        stencil = np.array(table["interior"], float)
        end = np.array(table["boundary"], float)
        start = len(end) if low_closed else 0
        stop = n - len(end) if high_closed else n

        # The entries of R, as (coarse node, fine node, value).
        row, tap = np.mgrid[start:stop, : stencil.size]
        parts: list[tuple[Any, ...]] = [(row, 2 * row + tap - stencil.size // 2, stencil[tap])]
        row, column = np.indices(end.shape)
        if low_closed:
            parts.append((row, column, end))
        if high_closed:
            parts.append((n - 1 - row, n_fine - 1 - column, end))
        coarse, fine, value = (np.concatenate(part, axis=None) for part in zip(*parts, strict=True))

        value = 2 * value * self.weights(n, closed)[coarse]
        keep = (fine >= 0) & (fine < n_fine) & (value != 0)
        coarse, fine = coarse[keep], fine[keep]
        value = value[keep] / self.weights(n_fine, closed)[fine]
        return sparse.csr_array((value, (fine, coarse)), (n_fine, n))


@cache
def load(order: int, closure: str | None = None) -> Narrow:
    """Return the operators of an order. At order 6 the default closure is the full-step one."""
    name = TABLES[order, closure or ("full-step" if order == 6 else None)]
    table = json.loads((files("gpu_elastic.operators") / "tables" / f"{name}.json").read_text())
    del table["sources"]
    return Narrow(name, _fractions(table))


def _fractions(node: Any) -> Any:
    """Return a piece of JSON with every number made a Fraction."""
    if isinstance(node, dict):
        return {key: _fractions(value) for key, value in node.items()}
    return [_fractions(item) for item in node] if isinstance(node, list) else Fraction(node)


def _rule(start: int, weight: Fraction, row: list[Fraction], matrix: list[list[Fraction]]) -> Rule:
    """Sum a row of D and a matrix A_k by parts, in exact arithmetic."""
    slope = -np.cumsum(np.array(row, object))[:-1]
    stiffness = np.cumsum(np.cumsum(np.array(matrix, object), 0), 1)[:-1, :-1]
    return Rule(start, float(weight), slope.astype(float), (stiffness / weight).astype(float))
