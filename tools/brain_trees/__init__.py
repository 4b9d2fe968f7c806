"""Fits the trees of the brain mask. Run it as `python -m tools.brain_trees`."""
