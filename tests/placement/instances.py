"""Small random pools and requests, tight enough that nodes, NICs and links all fill."""

from hypothesis import strategies as st

from pattern_vne.model.constraints import Constraints, Toleration
from pattern_vne.model.node import Taint
from pattern_vne.model.plan import Allowance, NodeClass, Pattern, Plan, Scheme, class_id, pattern_id, scheme_id
from pattern_vne.model.policy import Admission, Policy
from pattern_vne.model.resources import shape_of
from pattern_vne.placement.strategies.rules import FIRST_FIT, RULES
from tests.placement.builders import fabric, group, node, request, spine_leaf

SHAPES = [(1, 1), (2, 1), (1, 4), (3, 2), (4, 4), (5, 1)]

policies = st.one_of(
    st.just(Policy()),
    st.builds(spine_leaf, st.just(3), st.integers(1, 2), st.sampled_from([2, 3, 5, 40])),
    st.lists(
        st.tuples(st.permutations(["r0", "r1", "r2", "s0"]), st.integers(1, 8)).map(lambda e: (*e[0][:2], e[1])),
        min_size=1,
        max_size=5,
    ).map(fabric),
)


def node_lists(most):
    one = st.fixed_dictionaries(
        {
            "cpu": st.sampled_from([8, 8, 6]),
            "memory": st.just(8),
            "nic": st.sampled_from([10, 10, 4, 0]),
            "rack": st.sampled_from(["r0", "r1", "r2", "r0", "r1", "r2", None]),
            "labels": st.sampled_from([{"disk": "ssd"}, {}]),
            "taints": st.sampled_from([()] * 7 + [(Taint("dedicated"),)]),
        }
    )
    specs = st.lists(one, min_size=2, max_size=most)
    return specs.map(lambda each: [node(f"n{index}", **spec) for index, spec in enumerate(each)])


_EXTRAS = [{}] * 6 + [
    {"on": {"disk": "ssd"}},
    {"ports": ["TCP/80"]},
    {"nic": 3},
    {"constraints": Constraints(tolerations=(Toleration("dedicated", "Exists"),))},
]


@st.composite
def requests(draw, most_vms):
    groups, left = [], most_vms
    for name in "abc"[: draw(st.integers(1, 3))]:
        replicas = draw(st.integers(min(left, 1), min(left, 4)))
        groups.append(group(name, replicas, *draw(st.sampled_from(SHAPES)), **draw(st.sampled_from(_EXTRAS))))
        left -= replicas
    end = st.sampled_from([each.name for each in groups])
    links = draw(st.lists(st.tuples(end, end, st.sampled_from([1, 0.5, 2, 3, 12, 0])), max_size=3))
    return request(*groups, links=links, per_node=draw(st.sampled_from([None, 1, 2])))


def plan_for(admission, rule="slots"):
    """For nodes like the usual one, so that other nodes, the largest VMs and heavy links fall outside it."""
    shapes = [group("vm", 1, *shape, nic=2).demand for shape in SHAPES[:5]]
    cheap, dear = Allowance(offered=10, admitted=10, worth=1, price=0.5), Allowance(10, 1, 1, 2)
    allowances = [cheap] * 3 + [dear] * 2 if admission is Admission.SELECTIVE else [None] * 5
    patterns = tuple(
        Pattern(pattern_id(shape), shape, 0.2, each) for shape, each in zip(shapes, allowances, strict=True)
    )
    capacity = shape_of(node("usual", cpu=8, memory=8, nic=10).capacity)
    usual = NodeClass(class_id(capacity), capacity, 6)
    mixes = ({0: 2, 1: 3}, {1: 2, 2: 1, 3: 1}, {0: 1, 3: 1, 4: 1})
    slots = [{patterns[index].id: count for index, count in mix.items()} for mix in mixes]
    schemes = tuple(Scheme(scheme_id(usual.id, each), usual.id, each, 2) for each in slots)
    return Plan(0, patterns, (usual,), schemes, 24, 0, True, True, (), admission=admission, rule=rule, open_until=0.3)


def plans(admission):
    return st.builds(plan_for, st.just(admission), st.sampled_from([*RULES, FIRST_FIT]))
