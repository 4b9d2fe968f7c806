"""Boosted trees: fitting, evaluating and storing them."""
