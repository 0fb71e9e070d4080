"""Automatic differentiation of the package's own NumPy code, so that none is written twice.

Code that is given a `Traced` in place of an array computes the same values, and records a graph of
their Jacobians. `vjp` evaluates the graph in reverse mode (a vector-Jacobian product), and `jvp`
in forward mode (a Jacobian-vector product). An operation that has no rule raises a TypeError, so a
derivative is never dropped silently.
"""

from gpu_elastic.tracing import rules  # noqa: F401 (which registers them)
from gpu_elastic.tracing.graph import Sums, jvp, vjp
from gpu_elastic.tracing.traced import Traced, linear, plain, times

__all__ = ["Sums", "Traced", "jvp", "linear", "plain", "times", "vjp"]
