"""BIDS datasets: what each file can serve as, and which one a patient gets."""
