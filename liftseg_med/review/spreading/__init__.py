"""Correcting labels by a user's scribbles. docs/method.md describes how.

evidence       what is known of a head, besides its labels
mistakes       what each scribble says is wrong
geodesic       geodesic distances
features       what tells whether a voxel shares a scribble's error
whole_lesions  which ones a scribble removes
correction     from scribbles to labels, by way of the solver
"""
