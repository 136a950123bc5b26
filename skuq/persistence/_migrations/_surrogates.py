"""From format 1 to format 2: the surrogates and their fits."""

from skuq.persistence._migrations._steps import Steps

STEPS: Steps = {}
