"""Getting numbers and attributes out of each format, as a `Source`. `registry.py` lists them."""
