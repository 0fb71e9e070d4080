"""The tasks that a user asks for: checking a case, running it, surveys and derivatives."""
