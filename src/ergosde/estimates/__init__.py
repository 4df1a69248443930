"""Numbers with errors, from paths: scales, fits, batch means and long-run means."""
