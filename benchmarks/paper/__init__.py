"""The paper's experiments, redone as one page: `python -m benchmarks.paper FOLDER`."""
