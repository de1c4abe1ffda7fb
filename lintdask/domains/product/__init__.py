"""A grid times a mask that is constant in each of its cells, which is another grid."""
