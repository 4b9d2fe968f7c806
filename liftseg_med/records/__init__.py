"""Typed records of what the steps found. They pass between steps, and are stored as JSON."""
