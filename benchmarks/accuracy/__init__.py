"""The figures of docs/accuracy.md, which `make accuracy` prints."""
