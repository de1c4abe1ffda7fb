"""Values at points: grids, functions and polygons, as the columns and the masks of a draw."""
