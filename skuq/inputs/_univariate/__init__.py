"""One input: its distribution, its standard variable and its polynomials."""
