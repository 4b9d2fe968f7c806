"""Offline HTML pages, built from stored results alone."""
