"""Studies of accuracy and of stability in long runs."""
