"""Models whose long run is known by other means, and the score of default studies on them."""
