"""The results of the cohort as a whole, from what the patients' folders hold."""
