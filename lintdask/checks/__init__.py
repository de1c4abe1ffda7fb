"""Comparing points with the density they should follow, without holding either in memory."""
