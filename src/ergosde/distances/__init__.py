"""Kolmogorov–Smirnov tests and Wasserstein distances, between samples and laws."""
