"""Reading regions from vector files and from objects."""
