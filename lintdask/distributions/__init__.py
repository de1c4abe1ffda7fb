"""A density as a probability distribution: its pdf, moments, marginals and transforms."""
