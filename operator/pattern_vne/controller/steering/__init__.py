"""Ordinary pods: choosing their nodes while they wait at our gate, and never keeping one from starting."""
