"""Long-run means by simulation, to a tolerance."""
