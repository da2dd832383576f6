"""A second kube-scheduler that tells which nodes pass its filters for each pod, and binds none.

An extender is called with the nodes that all the built-in filters have left. This one notes them, and refuses them all.
"""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from hack.control_plane import binaries

NAME = "witness"


@contextmanager
def witness(cluster):
    """Yields the nodes by pod name. A pod for which no node passes is never listed."""
    feasible = {}

    class Extender(BaseHTTPRequestHandler):
        def do_POST(self):
            asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            feasible[asked["Pod"]["metadata"]["name"]] = set(asked["NodeNames"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"NodeNames": []}')

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Extender) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, path = f"http://127.0.0.1:{server.server_port}", cluster.state / f"{NAME}.json"
        config = {
            "apiVersion": "kubescheduler.config.k8s.io/v1",
            "kind": "KubeSchedulerConfiguration",
            "clientConnection": {"kubeconfig": str(cluster.kubeconfig), "qps": 2000, "burst": 4000},
            "leaderElection": {"leaderElect": False},
            "percentageOfNodesToScore": 100,
            "profiles": [{"schedulerName": NAME, "plugins": {"postFilter": {"disabled": [{"name": "*"}]}}}],
            "extenders": [{"urlPrefix": url, "filterVerb": "filter", "nodeCacheCapable": True, "httpTimeout": "60s"}],
        }
        path.write_text(json.dumps(config))
        cluster.start(NAME, [str(binaries() / "kube-scheduler"), f"--config={path}", "--secure-port=0"])
        try:
            yield feasible
        finally:
            cluster.forget(NAME)
            server.shutdown()
