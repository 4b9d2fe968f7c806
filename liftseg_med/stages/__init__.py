"""The steps from scans to scores, each once: the commands and the workflow's rules call them.

A module has its step on values in memory, and `run`, which does it within a patient's folder.
"""
