"""How long things take: passage times, correlations and Lyapunov exponents."""
