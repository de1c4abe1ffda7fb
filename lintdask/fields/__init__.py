"""Values at points: interpolation, the columns of a catalogue, and the masks that thin it."""
