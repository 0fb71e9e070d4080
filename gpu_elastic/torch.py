"""A run as a PyTorch function. It needs the `torch` extra, and is imported by its own name."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, require
from gpu_elastic.model.case import Case
from gpu_elastic.parameters.names import with_values
from gpu_elastic.workflows.derivatives.jacobian import jacobian

torch: Any = require("torch", "torch", "gpu_elastic.torch")
__all__ = ["run"]


def run(
    case: Case,
    parameters: Mapping[str, Any],
    quantities: str | Sequence[str] | None = None,
    **options: Any,
) -> Any:
    """Run a case with some parameters given as tensors, and return differentiable traces.

    Autograd can go through the run in reverse and in forward mode, for first derivatives.

    Args:
        case: The model and its acquisition, which supplies all other parameters.
        parameters: Tensors by name, in SI units, such as ``{"layers[1].vs": vs}``. Each has the
            shape of what it replaces: none for a number, and that of ``values`` for a `Gridded`.
        quantities: One name or several, such as "velocity" or "fibres[0].strain". The default is
            the displacement.
        **options: Keywords that are passed to `jacobian`.

    Keyword Args:
        plan: What `check` returned for a case of the same geometry. Give every model of an
            inversion the same one, so that the grids stay fixed. By default it is the case's own.
        each_source: Whether to fire each source alone. By default all sources fire together.
        memory: The most bytes for the stored forward field, on each rank. What does not fit is
            computed again, with the same result. The default is half of the free memory.
        backend: "cuda", "cpu", "numpy", or "auto" (the default) for the first that works.
        threads: The most cores to use, as threads or as forked processes that each take whole
            shots. The result does not depend on it. The default is every core.
        device: The number of the GPU. By default the ranks of a node take its GPUs in turn.
        comm: An mpi4py communicator. Its ranks divide the shots with ``each_source``, or else the
            grid. All must make this call and its backward pass. The default is this process alone.
        cuda_aware_mpi: Whether to hand MPI the GPU's memory, instead of staging it through the
            host. The default is False.

    Returns:
        A tensor for one name, or a tuple of tensors for a list of names. They are float64, in SI
        units, with the shapes that a `Result` gives them, on the first parameter's device. With
        ``each_source`` it returns a list of those, one for each shot.

    Raises:
        InputError: If a name is unknown, a tensor has the wrong shape or an impossible value, or
            `jacobian` refuses the case.

    Examples:
        >>> import torch
        >>> import gpu_elastic.torch
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[ge.Force(x=100.0, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=400.0, depth=0.0)],
        ... )
        >>> rho = torch.tensor(2500.0, dtype=torch.float64, requires_grad=True)
        >>> traces = gpu_elastic.torch.run(case, {"layers[0].rho": rho})
        >>> tuple(traces.shape)
        (1, 2, 101)
        >>> traces.square().sum().log().backward()
        >>> round((rho * rho.grad).item(), 6)  # the motion is inversely proportional to rho
        -2.0
    """
    checks.instance("parameters", parameters, Mapping)
    for name, tensor in parameters.items():
        if not (torch.is_tensor(tensor) and tensor.is_floating_point()):
            raise InputError(f"{name} = {checks.shown(tensor)} must be a tensor of real numbers")
    values = {name: _to_numpy(tensor) for name, tensor in parameters.items()}
    varied_case = with_values(checks.instance("case", case, Case), values)
    operator = jacobian(varied_case, list(parameters), quantities, **options)
    data = _DifferentiableRun.apply(operator, *parameters.values())

    sizes = [math.prod(shape) for shapes in operator.shapes for shape in shapes]
    parts = iter(data.split(sizes))
    shots: list[Any] = [
        tuple(next(parts).reshape(shape) for shape in shapes) for shapes in operator.shapes
    ]
    if quantities is None or isinstance(quantities, str):
        shots = [traces for (traces,) in shots]
    return shots if options.get("each_source") else shots[0]


class _DifferentiableRun(torch.autograd.Function):
    """The autograd function from the parameters' tensors to all of a Jacobian's data.

    The data are one vector in float64, since traces in SI units can be tiny.
    """

    @staticmethod
    def forward(context: Any, operator: Any, *tensors: Any) -> Any:
        context.operator = operator
        context.device = tensors[0].device
        context.inputs = [(tensor.shape, tensor.dtype, tensor.device) for tensor in tensors]
        return torch.tensor(operator.data, device=context.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weights: Any) -> tuple[Any, ...]:
        vector = torch.from_numpy(context.operator.rmatvec(_to_numpy(weights)))
        parts = vector.split([shape.numel() for shape, _, _ in context.inputs])
        gradients = [
            part.reshape(shape).to(device, dtype)
            for part, (shape, dtype, device) in zip(parts, context.inputs, strict=True)
        ]
        return None, *gradients  # the operator has none

    @staticmethod
    def jvp(context: Any, _operator: Any, *changes: Any) -> Any:
        vector = np.concatenate([_to_numpy(change).ravel() for change in changes])
        return torch.tensor(context.operator.matvec(vector), device=context.device)


def _to_numpy(tensor: Any) -> Array:
    return tensor.detach().to("cpu", torch.float64).numpy()
