"""Fitting values at a grid's nodes."""
