import gc

from pattern_vne.kube.collector import collecting_rarely


def test_collection_is_back_to_normal_once_the_last_of_overlapping_lists_ends():
    usual, first, second = gc.get_threshold(), collecting_rarely(), collecting_rarely()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert gc.get_threshold() > usual
    second.__exit__(None, None, None)
    assert gc.get_threshold() == usual
