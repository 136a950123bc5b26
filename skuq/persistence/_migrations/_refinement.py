"""From format 1 to format 2: adaptive refinement."""

from skuq.persistence._migrations._steps import Steps

STEPS: Steps = {}
