"""Rebuilds the built-in price lists from clones of their public sources."""
