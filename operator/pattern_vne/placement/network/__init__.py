"""The fabric, a request's traffic, and its routes."""
