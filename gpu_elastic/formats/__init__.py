"""File formats: text, tables, units, ground motions and TOML. They know nothing of the model."""
