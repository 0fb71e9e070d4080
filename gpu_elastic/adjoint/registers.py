"""The registers of the adjoint engine. docs/inversion.md derives what they hold."""

from typing import cast

from gpu_elastic.assembly.storage import Register


def _register(number: int) -> Register:
    return cast(Register, number)


LAMBDA = Register.U  # the multiplier of the predictor
LAMBDA_STEP = Register.V  # its last increment
WORK = Register.A
MU = Register.SPARE  # the multiplier of the increment v
MU_STEP = _register(4)  # its last increment
BY_MASS = _register(5)  # the derivative with respect to the logarithm of the mass

# The softening of the forward u and a, as whole fields that are zero off the rim.
U_DELTA = _register(6)
A_DELTA = _register(7)
# A frame of the tape: the forward u, the forward a, and a lossy fluid's a before it relaxes.
FORWARD_U = _register(8)
FORWARD_A = _register(9)
FORWARD_UNRELAXED = _register(10)

# These serve attenuation alone.
RELAXED_LAMBDA = _register(11)  # the total of the mechanisms that follow lambda
UNRELAXED_LAMBDA = _register(12)  # lambda before a fluid relaxes it
SHARE = _register(13)  # `InertiaRelaxation.share`
BY_SHARE = _register(14)  # the derivative with respect to that
