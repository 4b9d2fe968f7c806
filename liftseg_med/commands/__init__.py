"""What the commands of `liftseg-med` do, beyond parsing their arguments."""
