"""The race against Devito and Deepwave, with its report. `python -m bench` runs it."""
