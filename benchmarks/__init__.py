"""Measurements, each run as `python -m benchmarks.NAME`. Real scans are found by LIFTSEG_DATA."""

from liftseg_med.process import limit_threads

limit_threads()
