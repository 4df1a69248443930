# ALIAS: the whole file. At run time _moved.py serves this name; fingerprint.py and mypy read this.
from ergosde.model.survey import as_simulated, narrowed
from ergosde.model.survey import on_support as inhabited

__all__ = ["as_simulated", "inhabited", "narrowed"]
