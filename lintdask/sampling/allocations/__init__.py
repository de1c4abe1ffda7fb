"""The ways of giving points to chunks: random, quasi-random, rounded, and any of those thinned."""
