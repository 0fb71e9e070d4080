"""A run as a PyTorch function. It needs the `torch` extra, and is imported by its own name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_elastic import checks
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
    """The traces of a case with other ``parameters``, as tensors that autograd can go back through.

    Args:
        parameters: tensors by name, such as ``{"layers[1].vs": vs}``. Each has the shape of what
            it replaces: none for a number, and that of ``values`` for a `Gridded`.
        quantities: a name gives a tensor, and a list of names a tuple. The default is the
            displacement. With ``each_source=True`` there is a list of those, one for each shot.
        options: those of `jacobian`. Give a ``plan``, so that the grids stay as they are.
    """
    checks.instance("parameters", parameters, Mapping)
    for name, tensor in parameters.items():
        if not (torch.is_tensor(tensor) and tensor.is_floating_point()):
            raise InputError(f"{name} = {checks.shown(tensor)} must be a tensor of real numbers")
    values = {name: _array(tensor) for name, tensor in parameters.items()}
    varied = with_values(checks.instance("case", case, Case), values)
    operator = jacobian(varied, list(parameters), quantities, **options)
    sizes = [int(np.prod(shape)) for shot in operator.shapes for shape in shot]
    parts = iter(_Run.apply(operator, *parameters.values()).split(sizes))
    shots = [tuple(next(parts).reshape(shape) for shape in shot) for shot in operator.shapes]
    found = [
        shot[0] if quantities is None or isinstance(quantities, str) else shot for shot in shots
    ]
    return found if options.get("each_source") else found[0]


class _Run(torch.autograd.Function):
    """All of a Jacobian's data as one vector, in float64, since traces in SI units can be tiny."""

    @staticmethod
    def forward(context: Any, operator: Any, *tensors: Any) -> Any:
        context.operator, context.device = operator, tensors[0].device
        context.inputs = [(tensor.shape, tensor.dtype, tensor.device) for tensor in tensors]
        return torch.tensor(operator.data, device=context.device)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, weights: Any) -> tuple[Any, ...]:
        whole = torch.from_numpy(context.operator.rmatvec(_array(weights)))
        parts = whole.split([shape.numel() for shape, *_ in context.inputs])
        pairs = zip(parts, context.inputs, strict=True)
        return None, *(part.reshape(shape).to(at, kind) for part, (shape, kind, at) in pairs)

    @staticmethod
    def jvp(context: Any, _: Any, *changes: Any) -> Any:
        vector = np.concatenate([_array(change).ravel() for change in changes])
        return torch.tensor(context.operator.matvec(vector), device=context.device)


def _array(tensor: Any) -> Any:
    return tensor.detach().to("cpu", torch.float64).numpy()
