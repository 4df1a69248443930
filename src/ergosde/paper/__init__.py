"""The settings, figures and claims of Liu, Mao and Wu. The library does not know them."""
