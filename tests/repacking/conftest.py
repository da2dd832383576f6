import pytest

from pattern_vne.repacking import search


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    """The effort that one part of a large pool gets."""
    monkeypatch.setattr(search, "_WHOLE_SEARCHES", 0.1)
