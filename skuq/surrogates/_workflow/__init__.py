"""Surrogates inside scikit-learn's pipelines, searches and target transforms."""
