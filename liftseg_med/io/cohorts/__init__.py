"""Listing a cohort's patients, from a sample sheet or from a dataset's folder."""
