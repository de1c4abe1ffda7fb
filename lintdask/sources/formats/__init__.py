"""Getting numbers and attributes out of each format, as a `Source`. `table.py` lists them."""
