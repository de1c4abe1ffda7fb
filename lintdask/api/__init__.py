"""The objects and functions that users hold. They join the sources to the sampler."""
