"""Fitting Gaussian processes to scattered runs."""
