"""Which path numbers each part of ergosde takes.

A seed and a path's number fix its noise. So two runs with one seed are independent only if their
numbers differ, and every range that is taken is listed here. Users' paths count from 0.
"""

ENSEMBLE_STRIDE = 2**40
"""A study's k-th independent ensemble starts at k times this, which is the most paths it has."""
ONWARD = 2**55
"""The paths that run on after a study's horizon."""
REFINED = 2**56
"""The paths that test a verdict at a finer step."""
PILOT, PILOT_STRIDE = 2**59, 2**20
"""The k-th ensemble of the search for a model's scales."""
MEANS, MEANS_STRIDE = 2**60, 2**32
"""The k-th batch of a long-run mean. The sample that tunes them lies just below the first."""
HALVING_BATCH = 2**20
"""The k of the batch that measures a step's bias."""
WALKS, WALK_STRIDE = 2**61, 2**36
"""The k-th walk of a passage time, a correlation or an exponent, with all of its stages."""
