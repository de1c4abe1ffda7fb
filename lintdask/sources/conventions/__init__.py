"""What metadata means, whichever format it came in. `table.py` lists the conventions."""
