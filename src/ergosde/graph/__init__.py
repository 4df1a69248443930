"""Tasks that are functions of their inputs, and the two ways to run them: here, or as jobs."""
