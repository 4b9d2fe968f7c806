"""The figures of docs/speed.md, which `make speed` prints."""
