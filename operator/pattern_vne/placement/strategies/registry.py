"""The strategies, by the names that users type."""

from pattern_vne.model.errors import InputError
from pattern_vne.model.history import History
from pattern_vne.model.plan import Plan
from pattern_vne.model.policy import Policy
from pattern_vne.placement.ledger import Ledger
from pattern_vne.placement.strategies.base import Strategy
from pattern_vne.placement.strategies.baselines import (
    BestFit,
    DotProduct,
    FirstFit,
    KubeDefault,
    LoadBalance,
    MostAllocated,
    RandomFit,
)
from pattern_vne.placement.strategies.fgd import FragmentationGradientDescent
from pattern_vne.placement.strategies.pattern import PatternMatching

STRATEGIES = (
    "pattern",
    "first-fit",
    "best-fit",
    "load-balance",
    "kube-default",
    "random",
    "dot-product",
    "fgd",
    "most-allocated",
)


def make_strategy(
    name: str,
    ledger: Ledger,
    *,
    policy: Policy,
    plan: Plan | None = None,
    history: History | None = None,
    seed: int = 0,
) -> Strategy:
    """The ledger may be empty or already filled."""
    match name:
        case "pattern":
            return PatternMatching(ledger, policy, plan)
        case "first-fit":
            return FirstFit(ledger)
        case "best-fit":
            return BestFit(ledger)
        case "load-balance":
            return LoadBalance(ledger)
        case "kube-default":
            return KubeDefault(ledger)
        case "most-allocated":
            return MostAllocated(ledger)
        case "random":
            return RandomFit(ledger, seed)
        case "dot-product":
            return DotProduct(ledger)
        case "fgd":
            return FragmentationGradientDescent(ledger, history)
    raise InputError(f"the strategy must be one of {', '.join(STRATEGIES)}, not {name[:40]!r}")
