# Generated from pyproject.toml by `make docs`.
apiVersion: v2
name: pattern-vne
description: A Kubernetes operator that learns what people ask for and packs nodes by a plan
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.30.0-0'
