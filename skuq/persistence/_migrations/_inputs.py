"""From format 1 to format 2: inputs and designs."""

from skuq.persistence._migrations._steps import Steps

STEPS: Steps = {}
