"""Compares this checkout's results and speed with another checkout's, such as a release's."""
