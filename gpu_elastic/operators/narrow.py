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

POINTS_PER_WAVELENGTH = {4: 12.0, 6: 8.0}
TABLES = {(4, None): "order4", (6, "mattsson"): "order6", (6, "full-step"): "order6_full_step"}


@dataclass(frozen=True, eq=False)
class Rule:
    """What quadrature point k contributes, in terms of the differences g_m = u_(m+1) - u_m.

    With g starting at point ``start``: (D u)_k = slope . g and u.A_k u = weight g.stiffness g.
    Working on differences keeps constants in the null space exactly, whatever the rounding.
    """

    start: int
    weight: float
    slope: Array
    stiffness: Array

    def mirrored(self, n: int) -> "Rule":
        start = n - 1 - self.start - self.slope.size
        return Rule(start, self.weight, self.slope[::-1], self.stiffness[::-1, ::-1])


class Narrow(Operators):
    """One table. ``exact`` is its JSON, with every number a Fraction. The nodes are even."""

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
        self.name, self.exact, self.order = name, exact, int(exact["order"])
        self.points_per_wavelength = POINTS_PER_WAVELENGTH[self.order]
        self.reach = self.spread = self.order // 2
        self.pad, self.width, self.min_points = 8, self.order + 2, 2 * len(self.closure)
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
        from gpu_elastic.operators.line import Line  # which is built on this module

        return Line(self, n).slope

    @cached_property
    def interior(self) -> Rule:
        """The centred rule, for k = 0."""
        row, matrix = self.exact["first_derivative"], self.exact["stiffness"]
        return _rule(-self.reach, Fraction(1), row["interior"], matrix["interior"])

    @cached_property
    def closure(self) -> tuple[Rule, ...]:
        """The rules of the points nearest to the left end."""
        rows, weights = self.exact["first_derivative"], self.exact["weights"]
        rules = []
        for k, entry in enumerate(self.exact["stiffness"]["boundary"]):
            start, matrix = int(entry["start"]), entry["matrix"]
            centred = [0] * (k - self.reach) + rows["interior"]
            row = rows["boundary"][k] if k < len(rows["boundary"]) else centred
            row = (row + [0] * len(matrix))[start : start + len(matrix)]
            rules.append(_rule(start, [*weights, Fraction(1)][min(k, len(weights))], row, matrix))
        return tuple(rules)

    def end_rules(self, n: int, closed: Closed = BOTH) -> dict[int, Rule]:
        """The rules that are not centred, by point, on a line whose ends may be open."""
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
        n, reach = g.shape[-1] + 1, self.reach
        result = np.empty((*g.shape[:-1], n))
        result[..., reach : n - reach] = sum(
            c * g[..., m : m + n - 2 * reach] for m, c in enumerate(self.interior.slope)
        )
        for k, rule in self.end_rules(n).items():
            result[..., k] = (g[..., rule.start : rule.start + rule.slope.size] * rule.slope).sum(
                -1
            )
        return result

    def interpolation(self, n: int, closed: Closed = BOTH) -> sparse.csr_array:
        """P = 2 W_f^-1 R^T W_c."""
        table = self.exact["restriction"]
        stencil, ends = np.array(table["interior"], float), np.array(table["boundary"], float)
        first, last = len(ends) * closed[0], n - len(ends) * closed[1]
        coarse, offset = np.meshgrid(np.arange(first, last), np.arange(stencil.size), indexing="ij")
        parts: list[tuple[Any, ...]] = [
            (coarse, 2 * coarse + offset - stencil.size // 2, stencil[offset])
        ]
        row, column = np.indices(ends.shape)
        if closed[0]:
            parts.append((row, column, ends))
        if closed[1]:
            parts.append((n - 1 - row, 2 * n - 2 - column, ends))
        c, f, value = (np.concatenate([part[i].ravel() for part in parts]) for i in range(3))
        keep = (f >= 0) & (f < 2 * n - 1) & (value != 0)
        c, f, value = c[keep], f[keep], value[keep]
        value = 2 * value * self.weights(n, closed)[c] / self.weights(2 * n - 1, closed)[f]
        return sparse.csr_array((value, (f, c)), shape=(2 * n - 1, n))


@cache
def load(order: int, closure: str | None = None) -> Narrow:
    """The operators of an order. At order 6 the default closure is the full-step one."""
    name = TABLES[order, closure or ("full-step" if order == 6 else None)]
    table = json.loads((files("gpu_elastic.operators") / "tables" / f"{name}.json").read_text())
    del table["sources"]
    return Narrow(name, _fractions(table))


def _fractions(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _fractions(value) for key, value in node.items()}
    return [_fractions(item) for item in node] if isinstance(node, list) else Fraction(node)


def _rule(start: int, weight: Fraction, row: list[Fraction], matrix: list[list[Fraction]]) -> Rule:
    """Sum a row of D and a matrix A_k by parts, in exact arithmetic."""
    slope = -np.cumsum(np.array(row, object))[:-1]
    stiffness = np.cumsum(np.cumsum(np.array(matrix, object), 0), 1)[:-1, :-1]
    return Rule(start, float(weight), slope.astype(float), (stiffness / weight).astype(float))
