"""Figures from labelled data. Everything here draws and computes nothing."""

FUNCTION_MARK = "ergosde-figure:"
"""In the metadata of an image, before the name of the function that drew it."""
NOTE_MARK = "ergosde-note"
"""In the metadata of an image that only says why there is nothing to draw."""
