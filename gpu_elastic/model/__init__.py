"""What a user describes. SI units; x points right and z points up."""
