"""From what a user hands over to a density: formats, then conventions, then assembly."""
