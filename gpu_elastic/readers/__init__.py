"""Readers of users' files: cases, material models and observed traces."""
