"""The ledger's arithmetic as nodes and loads come and go."""

from dataclasses import replace

from pattern_vne.model.embedding import Load
from pattern_vne.model.names import SCHEME_LABEL
from pattern_vne.placement.ledger import Ledger
from pattern_vne.placement.memo import Memo
from tests.placement.builders import foreign, node, nodes
from tests.planning.workloads import shape


def ledger_of(members):
    ledger = Ledger()
    for each in members:
        ledger.set_node(each)
    return ledger


def vm(*size, **more):
    return Load(shape(*size, **more), shape(*size, **more))


def test_loads_survive_the_growth_of_the_arrays():
    ledger = Ledger()
    for row, each in enumerate(nodes(100)):
        ledger.set_node(each)
        ledger.add(row, vm(1 + row % 8))
    assert ledger.free[:, 0].tolist() == [7000 - 1000 * (row % 8) for row in range(100)]


def test_a_new_node_takes_the_row_of_one_that_left_and_none_of_its_loads():
    ledger = ledger_of(nodes(3))
    ledger.add(1, vm(5))
    ledger.remove_node("n1")
    assert ledger.fits(shape(0)).tolist() == ledger.fits(()).tolist() == [True, False, True]
    ledger.set_node(node("new", cpu=4))
    ledger.remove(1, vm(5))
    assert (ledger.rows["new"], len(ledger.nodes), ledger.free[1, 0], ledger.vms[1]) == (1, 3, 4000, 0)


def test_a_resized_node_keeps_its_loads():
    ledger = ledger_of(nodes(1))
    ledger.add(0, vm(6))
    ledger.set_node(node("n0", cpu=4))
    assert ledger.free[0, 0] == -2000
    assert not ledger.has_room(0, shape(1))
    assert ledger.has_room(0, shape(0, 1)), "only what is asked for is compared"


def test_a_pod_seen_before_its_device_is_charged_once_the_device_appears():
    ledger = ledger_of(nodes(1))
    ledger.add(0, vm(1, gpus=1))
    assert not ledger.fits(shape(1, gpus=1)).any()
    ledger.set_node(node("n0", gpus=2))
    assert ledger.has_room(0, shape(1, gpus=1))
    assert not ledger.has_room(0, shape(1, gpus=2))


def test_the_echo_of_our_own_label_is_no_change_of_layout():
    ledger = ledger_of(nodes(1))
    layout = ledger.layout
    ledger.set_node(replace(node("n0"), labels={SCHEME_LABEL: "s-1"}))
    assert (ledger.layout, ledger.nodes[0].labels) == (layout, {SCHEME_LABEL: "s-1"})
    ledger.set_node(node("n0", labels={"zone": "a"}))
    assert ledger.layout > layout


def test_a_foreign_load_takes_room_but_is_no_vm():
    ledger = ledger_of(nodes(1))
    ledger.add(0, foreign(cpu=3))
    assert (ledger.free[0, 0], ledger.vms) == (5000, [0])


def test_a_memo_never_outgrows_its_limit():
    memo = Memo(str, limit=10)
    assert [memo[key] for key in range(25)] == list(map(str, range(25)))
    assert len(memo) <= 10
