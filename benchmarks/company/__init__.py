"""Freeing the nodes of a company's cluster, and what that costs its workloads, beside the real descheduler."""
