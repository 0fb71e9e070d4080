"""The paper's experiments, their report, and the derivation of a boundary closure."""
