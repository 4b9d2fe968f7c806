"""The figures of docs/clusters.md, which `make clusters` prints."""
