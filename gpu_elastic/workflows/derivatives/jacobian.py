"""The derivative of a run's traces by its parameters, as a SciPy operator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gpu_elastic.model.case import Case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.workflows import api
from gpu_elastic.workflows.reporting.plan import Plan

if TYPE_CHECKING:
    from gpu_elastic.workflows.derivatives.operator import Jacobian


def jacobian(
    case: Case,
    parameters: str | Sequence[str],
    quantities: str | Sequence[str] | None = None,
    *,
    plan: Plan | None = None,
    each_source: bool = False,
    memory: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    comm: Any = None,
    cuda_aware_mpi: bool = False,
) -> "Jacobian":
    """A `scipy.sparse.linalg.LinearOperator`: ``J @ x`` is the Born run, and ``J.T @ y`` its exact
    transpose.

    Args:
        parameters: names such as "layers[1].vs" or "sources[0].wavelet". A vector x has their
            values in this order, each flattened.
        quantities: names such as "velocity" or "fibres[0].strain"; by default "displacement".
            A vector y has their samples likewise, shot after shot with ``each_source``.

    The operator's ``parameters`` and ``data`` are those vectors for the case itself. Other
    arguments are as in `gradient`.
    """
    from gpu_elastic.workflows.derivatives.operator import Jacobian  # whose base is slow to import

    communicator, hardware = Communicator(comm), Hardware(backend, threads, device, cuda_aware_mpi)
    with api.protected(communicator):
        return Jacobian(
            case, parameters, quantities, plan, each_source, memory, hardware, communicator
        )
