"""The figures of docs/paper.md, which `make paper` prints."""
