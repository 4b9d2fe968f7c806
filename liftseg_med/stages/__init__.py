"""The steps from scans to reports, each written once.

A stage's module has the step itself, on values in memory, which the commands and the Python
functions call. Its `run` does that step within a patient's folder, as a job of the workflow.
"""
