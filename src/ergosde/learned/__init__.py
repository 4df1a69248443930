"""An invariant density in any dimension, fitted to samples and the Fokker–Planck equation."""
