"""Whole kinds, read once, for a command that only looks."""

from collections.abc import Callable, Iterable, Mapping

from pattern_vne.kube.client import Api
from pattern_vne.kube.errors import ApiError
from pattern_vne.kube.kinds import Kind
from pattern_vne.model.resources import Json


async def list_kinds(
    api: Api, kinds: Mapping[str, Kind], required: Iterable[str], see: Callable[[str, Json], None]
) -> list[str]:
    """Returns the plurals that it may not list. A kind that is not served has no objects, unless it is required."""
    forbidden = []
    for name, kind in kinds.items():
        try:
            async for item in api.items(kind.path()):
                see(name, item)
        except ApiError as error:
            if name in required or error.code not in (403, 404):
                raise
            if error.code == 403:
                forbidden.append(kind.plural)
    return forbidden
