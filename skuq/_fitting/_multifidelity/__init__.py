"""Fitting a fine model with the help of coarser ones."""
