"""Running models."""

from skuq.simulation._simulator import Simulator

__all__ = ["Simulator"]
