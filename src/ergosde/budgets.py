"""Default budgets, in path-steps of a model with one variable. They size a cluster's jobs too.

For a large model, those for means and times are multiplied by ``simulation.work.effort``.
"""

REQUEST = 2e10
"""For one mean or time: about a minute of one core."""
MEANS, RESERVE = 3e9, 7e9
"""For a study's means. The reserve is for errors that are far above their tolerance."""
WELLS = 8e9
"""For the rates between a study's wells."""
