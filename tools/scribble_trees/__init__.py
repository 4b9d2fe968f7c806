"""Fitting the trees that say how far a stroke's correction spreads."""
