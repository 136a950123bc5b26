"""From format 1 to format 2: multi-element chaos."""

from skuq.persistence._migrations._steps import Steps

STEPS: Steps = {}
