"""From scans as they came to aligned channels and a brain mask."""
