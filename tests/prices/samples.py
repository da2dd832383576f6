from pattern_vne.model.node import Node
from pattern_vne.model.quantities import parse_amounts
from pattern_vne.prices.machine_type import MachineType, PriceList

TYPE = "node.kubernetes.io/instance-type"
REGION = "topology.kubernetes.io/region"
ARCH = "kubernetes.io/arch"
MIB = 1 << 20


def node(kind, region="us-east-1", labels=None, *, name="a", gpus=0, **amounts):
    labels = {TYPE: kind, REGION: region, **(labels or {})}
    capacity = parse_amounts(amounts) | ({"nvidia.com/gpu": gpus} if gpus else {})
    return Node(name, capacity, {key: value for key, value in labels.items() if value})


def price_list(prices, currency=None, sizes=None, *, whole=False):
    nodes = (Node(name, parse_amounts((sizes or {}).get(name))) for name in prices)
    return PriceList(tuple(MachineType(each, prices[each.name]) for each in nodes), "ours.csv", currency, whole)
