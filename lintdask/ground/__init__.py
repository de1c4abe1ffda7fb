"""What every domain stands on: readers, chunk layouts, value rules, units and reference systems."""
