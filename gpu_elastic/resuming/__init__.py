"""Checkpoints, and whether earlier work belongs to the case in hand."""
