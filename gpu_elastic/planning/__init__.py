"""From a case to a mesh: which blocks there are, and how fine each one is."""
