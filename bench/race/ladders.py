"""The settings tried for each solver and case: a ladder of rungs, from coarse to fine.

A peer's rungs are the cheapest found to reach 1% and 0.1%, in a search over order, both spacings,
PML width and frequency, surface, stencils, material averaging and time correction. The steps are
99% of the longest that each peer allows, and float32 is accurate enough throughout.

On the two large cases only the one-sided surface reaches 0.1% within a minute on one core. The
other ladders end there with a rung of about that cost, and Deepwave's on `wide_layers` misses 1%.
"""

from bench.problems.cases import Row

_ONE_SIDED = {"surface": "one-sided", "order": 6, "edge_points": 5, "source_skip": 2, "pml": 8}
# Order 2 is Deepwave's best for Rayleigh waves; with these cells its errors partly cancel.
_PM2 = {"surface": "pm", "order": 2, "aspect": 0.8, "undisperse": False}
_PM4 = {"surface": "pm", "order": 4, "lift": 0.04}
_DEEP = {"receiver_skip": 3, "edge_points": 5}
_IMAGE = {"surface": "image", "pml": 8}
# Over many wavelengths, these cells let the stencil's slow waves offset the surface's fast ones.
_FAR_IMAGE = _IMAGE | {"order": 4, "pml_rows": 12, "receiver_skip": 2, "edge_points": 5}
_WIDE = {"average": "sinc", "pml_rows": 10}
_MARMOUSI = {"pml": 8, "pml_frequency": 4.0}

# "devito-image" has the stress-image surface, which is far more common than the one-sided one.
PEERS: dict[str, dict[str, list[Row]]] = {
    "devito": {
        "lamb": [
            _ONE_SIDED | {"dz": 11.5, "aspect": 1.6, "degree": 3, "pml": 6},
            _ONE_SIDED | {"dz": 7.3, "aspect": 1.6},
        ],
        "layer": [
            _ONE_SIDED | {"dz": 7.7, "aspect": 1.5, "average": "sinc"},
            _ONE_SIDED | {"dz": 3.7, "aspect": 2.2, "average": "sinc"},
        ],
        # At dz = 3.7, one mechanism leaves 4%, two 0.5%, and three just over 0.1%.
        "lossy": [
            _ONE_SIDED | _WIDE | {"dz": 8.0, "aspect": 1.6, "mechanisms": 2},
            _ONE_SIDED | _WIDE | {"dz": 3.7, "aspect": 2.5, "mechanisms": 4, "pml_rows": 12},
        ],
        "full_space": [{"order": 8, "dz": 24.5, "pml": 7}, {"order": 8, "dz": 17.6, "pml": 8}],
        "wide_layers": [
            _ONE_SIDED | _WIDE | {"dz": 6.8, "aspect": 1.28},
            _ONE_SIDED | _WIDE | {"order": 8, "dz": 3.0, "aspect": 2.4},
        ],
        "marmousi": [
            _ONE_SIDED | _MARMOUSI | {"order": 8, "dz": 19.0, "aspect": 1.52},
            # Which of these two is the quicker depends on the processor.
            _ONE_SIDED | _MARMOUSI | {"order": 8, "dz": 11.1, "aspect": 1.91},
            _ONE_SIDED | _MARMOUSI | {"dz": 11.0, "aspect": 1.5},
        ],
    },
    "devito-image": {
        "lamb": [
            _IMAGE | {"order": 2, "dz": 6.4, "aspect": 0.8, "undisperse": False},
            _IMAGE | {"order": 2, "dz": 2.15, "aspect": 0.8, "undisperse": False, "pml": 12},
        ],
        "layer": [
            _IMAGE | {"order": 6, "dz": 6.3, "aspect": 1.6, "average": "sinc"},
            _IMAGE | {"order": 6, "dz": 0.85, "aspect": 9.5, "average": "sinc"},
        ],
        "wide_layers": [
            _FAR_IMAGE | {"dz": 1.9, "aspect": 2.93, "average": "sinc"},
            _FAR_IMAGE | {"dz": 1.15, "aspect": 3.75, "average": "sinc"},
        ],
        "marmousi": [
            _FAR_IMAGE | _MARMOUSI | {"dz": 6.3, "aspect": 2.66},
            _FAR_IMAGE | _MARMOUSI | {"dz": 2.6, "aspect": 4.1},
        ],
    },
    "deepwave": {
        "lamb": [_PM2 | {"dz": 6.9, "pml": 5}, _PM2 | {"dz": 2.2, "pml": 12}],
        # The spacings put the interface midway between two rows.
        "layer": [
            _PM4 | {"dz": 3.6062, "aspect": 1.7, "receiver_skip": 1, "edge_points": 4, "pml": 6},
            _PM4 | _DEEP | {"dz": 0.6657, "aspect": 6.5, "lift": 0.045, "pml": 10},
        ],
        "full_space": [{"order": 8, "dz": 24.0, "pml": 5}, {"order": 8, "dz": 17.5, "pml": 7}],
        "wide_layers": [
            _PM4
            | {"receiver_skip": 1, "edge_points": 4}
            | {"dz": 1.54494, "aspect": 4.3, "lift": 0.045, "pml": 8}
        ],
        "marmousi": [_PM2 | _MARMOUSI | {"dz": dz, "aspect": 0.7} for dz in (8.3, 5.8)],
    },
}
SOLVERS = ("gpu_elastic", *PEERS)
# Why a peer has no rungs for a case.
ABSENT = {
    ("deepwave", "lossy"): "its elastic propagator has no attenuation",
    ("devito-image", "lossy"): "not tuned, since the one-sided surface beats it on `layer`",
}
# Point-steps a second on one core, on the high side. They only say which rungs are slow.
RATES = {"devito": 4e8, "deepwave": 1.5e8}
ORDER = 10  # our default


def _ours(density: float, width: float | None = None, **other: object) -> Row:
    return {
        "precision": "float32",
        "points_per_wavelength": density,
        "absorbing_width": width,  # m; None is the default
        **other,
    }


# Ours are (goal, grid): the fewest point-steps found for that goal, and for 0.1% the default
# absorbing layers too. The benchmark's search starts from these points per wavelength.
OURS: dict[str, list[tuple[float, Row]]] = {
    "lamb": [(1e-2, _ours(3.55, 196.0)), (1e-3, _ours(4.9, 210.0)), (1e-3, _ours(4.8))],
    "layer": [(1e-2, _ours(3.2, 218.0)), (1e-3, _ours(4.11, 246.0)), (1e-3, _ours(4.05))],
    # Its 0.1% waits for the further mechanisms that a finer grid is given.
    "lossy": [(1e-2, _ours(3.0, 235.0)), (1e-3, _ours(6.63, 190.0)), (1e-3, _ours(6.6))],
    "full_space": [(1e-2, _ours(3.05, 234.0)), (1e-3, _ours(3.7, 321.0)), (1e-3, _ours(3.63))],
    "wide_layers": [(1e-2, _ours(3.4, 190.0)), (1e-3, _ours(4.45))],
    "marmousi": [(1e-2, _ours(3.75, 360.0)), (1e-3, _ours(5.05, 380.0)), (1e-3, _ours(4.95))],
}

# What the method buys: each variant's cost to one misfit, in float64 with default layers.
METHOD_GOAL = 1e-3
_DOUBLE = {"precision": "float64"}
METHOD: dict[str, dict[str, Row]] = {
    "layer": {
        "default": _ours(4.05) | _DOUBLE,
        "no refinement": _ours(3.81, coarsen=False) | _DOUBLE,
        "order 6": _ours(8.7, order=6) | _DOUBLE,
        "Mattsson's closure": _ours(8.0, closure="mattsson") | _DOUBLE,
        "order 4": _ours(12.3, order=4) | _DOUBLE,
    },
    "lamb": {
        "default": _ours(4.8) | _DOUBLE,
        "order 6": _ours(11.1, order=6) | _DOUBLE,
        "Mattsson's closure": _ours(11.32, closure="mattsson") | _DOUBLE,
        "order 4": _ours(18.9, order=4) | _DOUBLE,
    },
}
