"""What a study learns from its grid of steps: errors against h, and their orders."""
