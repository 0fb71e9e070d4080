"""Incident plane waves, as loads on the absorbing layers. docs/site-response.md has the method."""
