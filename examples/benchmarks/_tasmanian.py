"""Tasmanian's ways to predict."""

ACCELERATIONS = ("none", "cpu-blas")  # a build without BLAS takes the second for the first


def predictor(grid, model, X, acceleration):
    """Give a new grid the model's values, and return a function that predicts at X."""
    grid.loadNeededValues(model(grid.getNeededPoints())[:, None])
    grid.enableAcceleration(acceleration)
    return lambda: grid.evaluateBatch(X)[:, 0]
