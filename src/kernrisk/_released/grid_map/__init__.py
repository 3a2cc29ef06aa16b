"""The risk map of format 2, whose grids followed the compass."""
