"""What is sampled: axes, grids and boxes, as plain objects that travel to the workers."""
