"""Figures from labelled data. Everything here draws and computes nothing."""

NOTE_MARK = "ergosde-note"
"""In the metadata of an image that only says why there is nothing to draw."""
