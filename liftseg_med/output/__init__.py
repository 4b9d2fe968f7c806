"""The output folder: what lies where, and how it is read back. docs/outputs.md describes it."""
