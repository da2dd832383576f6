"""Failures of the API, each worded as one sentence for the user."""

import re

import orjson

from pattern_vne.model.errors import UserError
from pattern_vne.model.names import GROUP

# The authorizer's words, those of the one admission plugin that asks it, and those of plugins that are still starting.
_ABOUT_THE_CALLER = re.compile(
    r'forbidden: (User ".*" cannot |cannot set blockOwnerDeletion|not yet ready to handle request)'
)


class ApiError(UserError):
    def __init__(self, code: int, reason: str, message: str) -> None:
        """`code` is the HTTP status, or 0 where there was no answer."""
        super().__init__(" ".join(message.split()))
        self.code = code
        self.reason = reason

    @property
    def is_unauthorized(self) -> bool:
        """A missing permission, or an API server that has not read the roles yet. Not admission's word on an object."""
        return self.code == 403 and self.reason == "Unauthorized"

    @property
    def is_transient(self) -> bool:
        return self.code in (0, 429) or self.code >= 500 or self.is_unauthorized


class NotLeader(ApiError):
    def __init__(self) -> None:
        super().__init__(0, "NotLeader", "the Lease has not been renewed in time, so nothing is written")


class Rewound(Exception):
    """Resource versions have gone back, so etcd was restored, and nothing that we know of the cluster holds."""


def error_from(code: int, body: bytes, path: str, method: str = "GET") -> ApiError:
    try:
        status = orjson.loads(body)
        reason, message, about_object = status.get("reason", ""), status["message"], status.get("details")
    except (ValueError, KeyError, AttributeError):
        reason, message, about_object = (
            "",
            f"the API server answered {code}: {body[:200].decode(errors='replace')}",
            None,
        )
    if code == 404 and GROUP in path and not about_object:
        return ApiError(code, "NoCrd", "the CRDs are not installed: run `vne manifests --crds | kubectl apply -f -`")
    if code == 401:
        return ApiError(code, reason, "the API server refused the credentials: log in again or check the kubeconfig")
    if code == 403:
        is_about_us = method == "GET" or _ABOUT_THE_CALLER.search(message)
        return ApiError(code, "Unauthorized" if is_about_us else "Forbidden", message)
    return ApiError(code, reason, message)
