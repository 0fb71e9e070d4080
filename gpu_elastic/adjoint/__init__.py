"""The adjoint pass, which is the exact transpose of a run, and the tangent run of a Jacobian."""
