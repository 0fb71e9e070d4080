"""Sources and receivers, as sparse matrices."""
