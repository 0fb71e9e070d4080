"""The parameters of a case that derivatives are taken with respect to, and their names."""
