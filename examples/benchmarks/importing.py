"""The time to import skuq, beside that of scikit-learn's linear models and SciPy's statistics."""

import subprocess
import sys

from _common import options

REFERENCE = "import sklearn.linear_model, scipy.stats"
STATEMENTS = [REFERENCE, "import skuq", "from skuq import PolynomialChaos", "from skuq import *"]


def seconds(statement):
    code = f"from time import process_time as now; start = now(); {statement}; print(now() - start)"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout)


def main():
    quick = options(__doc__).quick
    statements = STATEMENTS[:2] if quick else STATEMENTS
    rounds = [[seconds(statement) for statement in statements] for _ in range(1 if quick else 5)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    for statement, time in zip(statements, best, strict=True):
        print(f"{statement:45}{time:6.2f} s{time / best[0]:7.2f}x")


if __name__ == "__main__":
    main()
