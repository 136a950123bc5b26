"""`python -m skuq` is the `skuq` command."""

from skuq._cli import main

if __name__ == "__main__":
    main()
