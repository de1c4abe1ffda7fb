"""Grids that are rectilinear only in their pixels, and the maps from those to the world."""
