"""The options beside today's bill: what each saves, and which one to put forward."""

from dataclasses import dataclass
from functools import cached_property

from pattern_vne.repacking.advice.answer import Advice
from pattern_vne.repacking.advice.options import AS_MARKED, GIVEN, RECOMMENDED, Option
from pattern_vne.reports.advice.money import Money

_TOO_LITTLE = 1e-9
_WORTH_A_CHANGE = 0.01
"""Of the bill. Nobody changes machine types for less."""


@dataclass(frozen=True)
class Savings:
    advice: Advice

    @property
    def money(self) -> Money:
        return Money(self.advice.pricing.currency)

    def of(self, per_hour: float | None) -> float:
        """For an hour, against today's bill. It is 0 without prices."""
        bill = self.advice.bill.per_hour
        return 0.0 if bill is None or per_hour is None or abs(bill - per_hour) < _TOO_LITTLE else bill - per_hour

    def is_less(self, nodes: frozenset[str], others: frozenset[str]) -> bool:
        """Whether those nodes cost less than the others, or else are fewer."""
        bill = self.advice.bill
        gain = (bill.price_of(others) or 0.0) - (bill.price_of(nodes) or 0.0)
        return gain > 0 if abs(gain) > _TOO_LITTLE else len(nodes) < len(others)

    def frees_any(self, option: Option) -> bool:
        """Beyond the idle nodes."""
        return self.is_less(option.nodes, self.advice.bill.names - self.advice.bill.idle)

    @cached_property
    def chosen(self) -> Option | None:
        """The one that the details are of: the user's own, or else the recommended, unless only the first helps."""
        options = self.advice.options
        if not options or GIVEN in options:
            return options.get(GIVEN)
        is_first_alone = self.frees_any(options[AS_MARKED]) and not self.frees_any(options[RECOMMENDED])
        return options[AS_MARKED if is_first_alone else RECOMMENDED]

    @cached_property
    def bill_with_rent(self) -> float | None:
        """The machines, and the nodes that they do not replace. None if that cannot be set against today's."""
        rent = self.advice.rent
        if rent is None or rent.today is None or not rent.machines:
            return None
        return rent.per_hour + (self.advice.bill.price_of(rent.kept) or 0.0)

    def more_by_rent(self, option: Option) -> float:
        """What other machines save beyond that option, if it is worth saying."""
        if self.bill_with_rent is None:
            return 0.0
        more = self.of(self.bill_with_rent) - max(self.of(option.per_hour), 0)
        return more if more > _WORTH_A_CHANGE * (self.advice.bill.per_hour or 0) else 0.0
