"""One-dimensional summation-by-parts operators and their tables.

`family.Operators` is their interface. `narrow` implements orders 4 and 6, and `wide` order 10.
"""

from gpu_elastic.operators import narrow, wide
from gpu_elastic.operators.family import Operators


def load(order: int, closure: str | None = None) -> Operators:
    """Return the operators of an order. Order 6 alone has a choice of ``closure``."""
    return wide.load() if order == wide.Wide.order else narrow.load(order, closure)
