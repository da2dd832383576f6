"""Runs in a pod: asks a headless Service for its page ten times a second, and prints a line for each answer.

The node has no kube-proxy. Like one, this picks any of the Service's ready endpoints, and never tries twice.
"""

import http.client
import os
import random
import socket
import sys
import threading
import time


def ask(host):
    sent = time.time()
    try:
        address, port = random.choice(socket.getaddrinfo(host, 80, socket.AF_INET, socket.SOCK_STREAM))[4]
        connection = http.client.HTTPConnection(address, port, timeout=10)
        connection.request("GET", "/")
        response = connection.getresponse()
        answer = response.read().decode().strip() if response.status == 200 else f"FAILED: {response.status}"
    except (OSError, http.client.HTTPException) as error:
        answer = f"FAILED: {error!r}"
    os.write(1, f"{sent:.2f} {answer}\n".encode())


due = time.monotonic()
while True:
    time.sleep(max(due - time.monotonic(), 0))
    due = max(due, time.monotonic() - 1) + 0.1  # catching up on a long stall would only cause the next
    threading.Thread(target=ask, args=sys.argv[1:]).start()  # so that a slow answer holds up no other request
