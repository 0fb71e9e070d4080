"""Derivatives of the package's own NumPy code, so that none is written twice.

Code that is given a `Traced` in place of an array computes the same values, and leaves a graph of
linear maps. `pull` runs that backward and `push` forward. Whatever has no rule raises a TypeError,
so a derivative is never dropped in silence.
"""

from gpu_elastic.tracing import rules  # noqa: F401 (which registers them)
from gpu_elastic.tracing.graph import Sums, pull, push
from gpu_elastic.tracing.traced import Traced, linear, plain, times

__all__ = ["Sums", "Traced", "linear", "plain", "pull", "push", "times"]
