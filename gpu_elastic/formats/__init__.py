"""Cases and results made in Python, saved in our own formats."""
