"""Choosing how many blocks there are, and how many points each has."""
