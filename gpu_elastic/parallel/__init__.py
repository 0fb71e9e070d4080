"""The processes that share a run, and what passes between them."""
