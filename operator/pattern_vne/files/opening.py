"""One file as objects or as a table, with a note where it is damaged in a way that does no harm."""

from collections.abc import Collection, Iterator
from itertools import chain

from pattern_vne.files.broken_files import is_named_for, may_hold
from pattern_vne.files.cluster_info import cut_off_note, until_cut
from pattern_vne.files.folders import File
from pattern_vne.files.items import CutOffError
from pattern_vne.files.manifests import Manifest, holds_manifests, manifests_in, parse_items
from pattern_vne.files.text import EmptyFileError, joined, read_chunks
from pattern_vne.model.errors import InputError
from pattern_vne.model.wording import listing


class Opener:
    def __init__(self, notes: list[str]) -> None:
        self._notes = notes
        self._broken: list[str] = []
        self._empty: list[str] = []

    def contents(self, file: File, kinds: Collection[str]) -> Iterator[Manifest | str]:
        """Its objects of every kind, or else the text of its table. `kinds` are those that must not be lost."""
        try:
            yield from self._contents(file)
        except EmptyFileError:
            if file.is_named:
                raise
            if file.path.suffix == ".json" and is_named_for(file.path, kinds):
                self._empty.append(str(file.path))
        except InputError as error:
            if file.is_named or file.path.suffix.lower() == ".csv":
                raise
            if may_hold(file.path, kinds, is_cut_off=isinstance(error, CutOffError)):
                raise
            self._broken.append(str(file.path))

    def take_notes(self) -> None:
        if self._broken:
            self._notes.append(
                f"Passed over, as broken and of a kind that we do not read: {listing(self._broken, 10)}."
            )
        if self._empty:
            self._notes.append(f"Empty, so some objects may be missing: {listing(self._empty, 10)}.")

    def _contents(self, file: File) -> Iterator[Manifest | str]:
        path = file.path
        chunks = read_chunks(path, lambda where: self._notes.append(cut_off_note(path, where)))
        start = _start_of(chunks)
        if holds_manifests(path, start):
            items = until_cut(path, parse_items(path, start, chain([start], chunks)), self._notes)
            yield from manifests_in(path, items, file.usual_kind, strict=file.is_named)
        else:
            yield joined(path, chain([start], chunks))


def _start_of(chunks: Iterator[str]) -> str:
    """Enough text to tell the format by."""
    start = ""
    for chunk in chunks:
        if len((start := start + chunk).lstrip()) > 100_000:
            break
    return start
