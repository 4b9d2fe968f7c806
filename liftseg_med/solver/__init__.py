"""The variational solver. It knows arrays and spacing, and nothing of files or medicine."""
