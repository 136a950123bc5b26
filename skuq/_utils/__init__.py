"""Types, checks and warnings. This file imports nothing, so that workers stay light."""
