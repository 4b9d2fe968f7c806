"""A patient's stages, a file for each rule."""
