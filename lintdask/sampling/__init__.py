"""The three stages: the chunks' masses, the split of the count, and the graph that draws."""
