"""Opening a field or a mask to suit the grid that it goes with. Start at `fit.py`."""
