"""Whole jobs, from a file or from the command line: grid, cluster, points and summary."""
