"""The statistics of a draw: masses, the split, random streams and the shuffle.

Start at `pipeline.py`.
"""
