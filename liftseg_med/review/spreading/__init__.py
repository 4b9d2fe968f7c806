"""Correcting labels by a user's scribbles. docs/method.md describes how.

evidence       what is known of a head, besides its labels
shapes         lines, dots and filled regions, and how far each may spread
mistakes       what each scribble says is wrong
geodesic       geodesic distances
features       what tells whether a voxel shares a scribble's error
self_training  the trees' answer, adapted to one patient
limits         how much one scribble may change, and which lesions it removes whole
correction     from scribbles to labels, by way of the solver
"""
