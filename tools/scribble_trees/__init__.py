"""Fitting the trees that say how far a scribble's correction spreads."""
