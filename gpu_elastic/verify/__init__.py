"""Exact solutions, and the experiments of Zhang and Wang."""
