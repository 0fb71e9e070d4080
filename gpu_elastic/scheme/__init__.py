"""From a case to arrays: grids, coefficients, interfaces, absorbing layers, point weights."""
