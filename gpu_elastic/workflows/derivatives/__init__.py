"""Gradients, Jacobians and sensitivity kernels."""
