"""The liftings that need no training data. docs/recipes.md describes them."""
