"""Random fields, as a few independent normal inputs."""
