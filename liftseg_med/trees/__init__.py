"""Boosted trees, for the learner, the brain mask and the scribbles alike.

samples      what trees are fitted to, and drawing it
folds        cross-validation by group
boosting     fitting, with LightGBM
ensemble     the fitted trees, and their evaluation
archive      storing and loading them
consistency  whether stored trees come from one fit
"""
