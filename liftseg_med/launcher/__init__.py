"""Starting Snakemake for `run` and `fit`, and all that happens around it."""
