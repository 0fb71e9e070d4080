"""What joins the sides of blocks: welded, fluid-solid and periodic couplings."""
