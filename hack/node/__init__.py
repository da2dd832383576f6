"""A real kubelet and containerd in a QEMU guest, for `make test-node`."""
