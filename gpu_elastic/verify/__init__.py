"""Verification: exact solutions, the experiments of Zhang and Wang, and the kernels' self-test."""
