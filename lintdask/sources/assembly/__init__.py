"""Settling the metadata with the user's options and selection into a domain."""
