"""Samples on disk: writing them durably, resuming them, and reading them back."""
