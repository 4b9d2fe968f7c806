"""Measurements, in a folder for each page of docs/. Real scans are found by LIFTSEG_DATA."""

from liftseg_med.process import limit_threads

limit_threads()
