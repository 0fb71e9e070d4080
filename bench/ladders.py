"""The settings tried for each solver and case.

A peer's rungs are the cheapest found to reach 1% and 0.1%, in a search over order, both spacings,
PML width and frequency, surface, stencils, material averaging and time correction. The steps are
99% of each stability limit, and float32 is accurate enough throughout. To add a rung, add a line.
"""

from bench.cases import Row

_ONE_SIDED = {"surface": "one-sided", "order": 6, "edge_points": 5, "source_skip": 2, "pml": 8}
# Order 2 is Deepwave's best for Rayleigh waves; with these cells its errors partly cancel.
_PM2 = {"surface": "pm", "order": 2, "aspect": 0.8, "undisperse": False}
_PM4 = {"surface": "pm", "order": 4, "lift": 0.04}
_IMAGE = {"surface": "image", "pml": 8}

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
        "full_space": [{"order": 8, "dz": 24.5, "pml": 7}, {"order": 8, "dz": 17.6, "pml": 8}],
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
    },
    "deepwave": {
        "lamb": [_PM2 | {"dz": 6.9, "pml": 5}, _PM2 | {"dz": 2.2, "pml": 12}],
        # The spacings put the interface midway between two rows.
        "layer": [
            _PM4 | {"dz": 3.6062, "aspect": 1.7, "receiver_skip": 1, "edge_points": 4, "pml": 6},
            _PM4 | {"dz": 0.9503, "aspect": 4.0, "receiver_skip": 3, "edge_points": 5, "pml": 8},
        ],
        "full_space": [{"order": 8, "dz": 24.0, "pml": 5}, {"order": 8, "dz": 17.5, "pml": 7}],
    },
}
