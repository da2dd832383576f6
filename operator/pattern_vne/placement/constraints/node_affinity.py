"""Node selectors and node affinity, required and preferred."""

from collections.abc import Iterable

import numpy as np

from pattern_vne.model.constraints import Constraints, Requirement, Term
from pattern_vne.placement.constraints.node_table import Column, NodeTable, whole_numbers
from pattern_vne.placement.ledger import Floats, Mask


def selected(table: NodeTable, constraints: Constraints) -> Mask:
    mask = table.everywhere()
    for terms in constraints.selectors:
        mask &= matching_any(table, terms)
    return mask


def preference(table: NodeTable, constraints: Constraints) -> Floats:
    weights = np.zeros(len(table))
    for weight, term in constraints.preferences:
        weights += weight * matching(table, term)
    return weights


def matching_any(table: NodeTable, terms: Iterable[Term]) -> Mask:
    mask = table.only()
    for term in terms:
        mask |= matching(table, term)
    return mask


def matching(table: NodeTable, term: Term) -> Mask:
    mask = table.everywhere()
    for each in term.labels:
        mask &= _meeting(each, table.label(each.key))
    for each in term.fields:
        mask &= _meeting(each, table.field("name")) if each.key == "metadata.name" else each.matches({})
    return mask


def reads_any(constraints: Constraints, keys: set[str]) -> bool:
    terms = (*(term for terms in constraints.selectors for term in terms), *(t for _, t in constraints.preferences))
    return any(each.key in keys for term in terms for each in term.labels)


def _meeting(requirement: Requirement, column: Column[str | None]) -> Mask:
    match requirement.operator:
        case "In":
            return column.among(requirement.values)
        case "NotIn":
            return ~column.among(requirement.values)
        case "Exists":
            return column.has_value
        case "DoesNotExist":
            return ~column.has_value
    if not (bounds := list(whole_numbers(requirement.values))):
        return column.among(())
    above = requirement.operator == "Gt"
    return column.beyond(min(bounds) if above else max(bounds), above=above)
