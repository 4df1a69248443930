"""The claims of Liu, Mao and Wu, each judged from results."""
