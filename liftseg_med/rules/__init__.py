"""What the rules in workflow/ call: the answers that they need, and the jobs that they start."""
