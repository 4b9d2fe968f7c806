"""Correcting labels by a user's strokes. docs/method.md describes how.

evidence       what is known of a head, besides its labels
mistakes       what each stroke says is wrong
geodesic       distances that are short through like tissue
cues           what tells whether a voxel shares a stroke's error
whole_lesions  which ones a stroke removes
spreading      from strokes to labels, by way of the solver
"""
