"""What every back end implements, and what they share."""
