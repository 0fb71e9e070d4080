"""Sources and receivers: where they lie, and their linear maps to and from the field."""
