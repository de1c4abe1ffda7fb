"""The statistics of a draw: masses, split, draw. Start at `pipeline.py`."""
