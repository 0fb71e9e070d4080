"""What the materials mean for the grids: thin beds, bodies, air, water and loss."""
