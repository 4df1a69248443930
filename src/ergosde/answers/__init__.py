"""The answers of a study, as typed values. Their fields are the keys of summary.json."""
