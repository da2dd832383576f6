"""Reading a cluster to answer a question about a request, a pod or a pool. Each answer is a command's JSON."""
