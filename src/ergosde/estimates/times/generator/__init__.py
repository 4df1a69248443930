"""Times as linear problems in the generator, for one or two variables."""
