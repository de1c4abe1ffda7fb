"""What is sampled, as plain objects that travel to the workers. Each kind has a folder."""
