"""Reading arrays and their metadata as other tools store them, and making domains of them."""
