"""Ordinary pods on a real control plane, with the real kube-scheduler as the peer."""
