"""The cost of a gradient, beside Deepwave's and in forward runs."""
