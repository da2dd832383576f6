"""Amounts of money as people read them."""

import math
from dataclasses import dataclass

HOURS_A_MONTH = 730
_SIGNS = {"USD": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}


@dataclass(frozen=True)
class Money:
    currency: str | None

    def monthly(self, per_hour: float) -> str:
        """To three figures, since a list price is only near what anyone pays."""
        amount = per_hour * HOURS_A_MONTH
        if amount < 10:
            return self._signed(f"{amount:.2f}" if amount >= 0.005 else "0")
        return self._signed(f"{round(amount, min(2 - math.floor(math.log10(amount)), 0)):,.0f}")

    def hourly(self, amount: float, *, down: bool = False) -> str:
        """A bound is rounded down, so that it stays one."""
        digits = 2 if amount >= 0.1 else 4
        return self._signed(f"{math.floor(amount * 10**digits + 1e-3) / 10**digits if down else amount:,.{digits}f}")

    def _signed(self, number: str) -> str:
        if self.currency is None or self.currency in _SIGNS:
            return _SIGNS.get(self.currency or "", "") + number
        return f"{number} {self.currency}"
