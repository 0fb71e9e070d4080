"""What a run tells its user: the plan, its summary and the warnings."""
