"""Keeping a cluster packed, on a real control plane, beside the real descheduler."""
