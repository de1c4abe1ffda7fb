"""Loose boxes, each with values at its own corners."""
