"""The pieces of multi-element chaos. All work in standard normal space, on the upper tail of one output."""
