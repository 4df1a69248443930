# ALIAS: the whole file. At run time _moved.py serves this name; fingerprint.py and mypy read this.
from ergosde.estimates.scales.samples import BUDGET, Runs

__all__ = ["BUDGET", "Runs"]
