"""Fitting boxes to a function, by halving them where they are furthest from it."""
