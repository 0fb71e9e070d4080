"""The description of a simulation: a case and its parts. SI units; x points right and z up."""
