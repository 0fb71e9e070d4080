"""Measuring a run's error, and refining its grids to reach a given one."""
