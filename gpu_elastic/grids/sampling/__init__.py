"""Reading a block's material, and finding where it varies too fast for the grid."""
