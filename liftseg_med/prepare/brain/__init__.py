"""Finding the brain."""
