"""What a study learns from its long runs: whether paths settle, when, and where."""
