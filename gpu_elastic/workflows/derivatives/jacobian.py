"""The derivative of a run's traces with respect to its parameters, as a SciPy operator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from gpu_elastic.model.case import Case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.workflows import api
from gpu_elastic.workflows.derivatives.differentiation import Differentiation
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.shots.loop import ShotLoop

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
    """Run a case, and return the Jacobian of its traces with respect to some of its parameters.

    ``J @ x`` is Born (linearised) modelling, and ``J.T @ y`` is its exact adjoint.

    Args:
        case: The model and its acquisition. Its waves must come from forces, moments, body forces
            or tractions.
        parameters: One name or several, such as "layers[1].vs" or "sources[0].wavelet". A vector x
            has their values in this order, each flattened, in SI units.
        quantities: One name or several, such as "velocity" or "fibres[0].strain". A vector y has
            their samples likewise. The default is the displacement, or without receivers the first
            fibre's strain.
        plan: What `check` returned for a case of the same geometry. Give every model of an
            inversion the same one, so that the grids stay fixed. By default it is the case's own.
        each_source: Whether to fire each source alone. A vector y then has the samples of one shot
            after another. By default all sources fire together.
        memory: The most bytes for the stored forward field, on each rank. What does not fit is
            computed again, with the same result. The default is half of the free memory.
        backend: "cuda", "cpu", "numpy", or "auto" (the default) for the first that works.
        threads: The most cores to use, as threads or as forked processes that each take whole
            shots. The result does not depend on it. The default is every core.
        device: The number of the GPU. By default the ranks of a node take its GPUs in turn.
        comm: An mpi4py communicator. Its ranks divide the shots with ``each_source``, or else the
            grid. All must make this call and every product. The default is this process alone.
        cuda_aware_mpi: Whether to hand MPI the GPU's memory, instead of staging it through the
            host. The default is False.

    Returns:
        A `scipy.sparse.linalg.LinearOperator`. Its ``parameters`` and ``data`` are the vectors x
        and y of the case itself, and its ``shapes`` are those of each shot's quantities.

    Raises:
        InputError: If a name is unknown, the case has no derivative, the plan does not serve it,
            or the memory is too little.
        RunError: If a field stops being finite, or the process of a shot is killed.

    Examples:
        The traces are linear in the force, so its own Born run gives them again:

        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=400.0, depth=0.0)],
        ... )
        >>> J = ge.jacobian(case, "sources[0].force")
        >>> J.shape, J.shapes
        ((202, 2), [[(1, 2, 101)]])
        >>> bool(abs(J @ J.parameters - J.data).max() < 1e-9 * abs(J.data).max())
        True
    """
    from gpu_elastic.workflows.derivatives.operator import Jacobian  # whose base is slow to import

    communicator = Communicator(comm)
    with api.protected(communicator):
        shots = ShotLoop(case, communicator, each_source)
        hardware = Hardware(backend, threads, device, cuda_aware_mpi)
        return Jacobian(Differentiation(shots, plan, memory, hardware), parameters, quantities)
