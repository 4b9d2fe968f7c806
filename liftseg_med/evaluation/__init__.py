"""Scoring label volumes against reference masks."""
