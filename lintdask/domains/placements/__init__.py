"""Maps from the pixels of a grid to the world, where the two do not share their axes."""
