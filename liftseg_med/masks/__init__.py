"""What a user's mask means: reading it, placing it on the reference, and naming its values."""
