"""One clock for pauses and for Kubernetes' timestamps: Unix time that never jumps."""

import time

_START = time.time() - time.monotonic()


def now() -> float:
    return _START + time.monotonic()
