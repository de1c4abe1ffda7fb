"""What metadata means, whichever format it came in. `registry.py` lists the conventions."""
