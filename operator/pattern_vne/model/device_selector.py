"""The part of CEL that DeviceClasses select devices with: comparisons and logic over attributes and capacities.

That part differs from Python's syntax in three operators, so Python's parser reads it; the tree is only ever walked.
A CEL library would bring a native regex engine and a parser generator, and still lack Kubernetes' own functions.
"""

import ast
import operator
import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import orjson

from pattern_vne.model.errors import InputError
from pattern_vne.model.quantities import parse_amount
from pattern_vne.model.resources import CPU

_TOKENS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|!=)|&&|\|\||!|//[^\n]*""")
_OPERATORS = {"&&": " and ", "||": " or ", "!": "~"}  # `~` binds as tightly as CEL's `!`
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda item, within: item in within,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "quantity": lambda text: parse_amount(CPU, text, clamp=True),  # in thousandths
    "semver": lambda text: tuple(map(int, re.split("[-+]", text)[0].split("."))),
    "compareTo": lambda own, other: (own > other) - (own < other),
    "isGreaterThan": operator.gt,
    "isLessThan": operator.lt,
    "startsWith": str.startswith,
    "endsWith": str.endswith,
    "contains": operator.contains,
    "lowerAscii": str.lower,
    "upperAscii": str.upper,
    "size": len,
}
_NAMES = ("device", "true", "false", "has")
_SYNTAX = (
    *(ast.BoolOp, ast.And, ast.Or, ast.UnaryOp, ast.Invert, ast.USub, ast.Compare, *_COMPARISONS),
    *(ast.Constant, ast.List, ast.Name, ast.Attribute, ast.Subscript, ast.Call, ast.Load),
)
_FAILURES = (LookupError, TypeError, ValueError, RecursionError, InputError)


def is_understood(expression: str) -> bool:
    return _tree(expression) is not None


@lru_cache(maxsize=4096)
def selects(expression: str, driver: str, traits: bytes) -> bool:
    """False too if we do not understand the expression, or if it fails, as it does on a missing attribute."""
    tree = _tree(expression)
    try:
        return tree is not None and _value(tree, _device(driver, traits)) is True
    except _FAILURES:
        return False


@lru_cache(maxsize=256)
def _tree(expression: str) -> ast.expr | None:
    text = _TOKENS.sub(lambda match: match[1] or _OPERATORS.get(match[0], ""), expression)
    try:
        tree = ast.parse(f"({text}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    return tree if all(map(_is_known, ast.walk(tree))) else None


def _is_known(node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name)):
            return name in _FUNCTIONS or name == "has"
        case ast.Name(id=name):
            return name in _NAMES or name in _FUNCTIONS
        case ast.Compare(ops=operators):
            return len(operators) == 1
    return isinstance(node, _SYNTAX)


def _device(driver: str, traits: bytes) -> dict[str, Any]:
    attributes, capacity, is_shared = orjson.loads(traits)

    def by_domain(given: dict[str, Any] | None, read: Callable[[dict[str, Any]], Any]) -> dict[str, Any]:
        domains: dict[str, Any] = defaultdict(dict)
        for qualified, value in (given or {}).items():
            domain, _, name = qualified.rpartition("/")
            domains[domain or driver][name] = read(value)
        return domains

    def attribute(typed: dict[str, Any]) -> Any:
        return _FUNCTIONS["semver"](typed["version"]) if "version" in typed else next(iter(typed.values()), None)

    return {
        "driver": driver,
        "attributes": by_domain(attributes, attribute),
        "capacity": by_domain(capacity, lambda each: _FUNCTIONS["quantity"](each["value"])),
        "allowMultipleAllocations": bool(is_shared),
    }


def _value(node: ast.expr, device: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=value):
            return value
        case ast.Name(id=name):
            return {"device": device, "true": True, "false": False}[name]
        case ast.List(elts=items):
            return [_value(each, device) for each in items]
        case ast.Attribute(value=owner, attr=name):
            return _value(owner, device)[name]
        case ast.Subscript(value=owner, slice=key):
            return _value(owner, device)[_value(key, device)]
        case ast.UnaryOp(op=sign, operand=operand):
            return not _value(operand, device) if isinstance(sign, ast.Invert) else -_value(operand, device)
        case ast.Compare(left=left, ops=[comparison], comparators=[right]):
            return _COMPARISONS[type(comparison)](_value(left, device), _value(right, device))
        case ast.BoolOp(op=kind, values=operands):
            return _logic(operands, device, decisive=isinstance(kind, ast.Or))
        case ast.Call(func=ast.Name(id="has"), args=[ast.Attribute(value=owner, attr=name)]):
            return name in _value(owner, device)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _FUNCTIONS[name](*(_value(each, device) for each in arguments))
        case ast.Call(func=ast.Attribute(value=owner, attr=name), args=arguments):
            return _FUNCTIONS[name](*(_value(each, device) for each in (owner, *arguments)))
    raise TypeError(type(node))


def _logic(operands: list[ast.expr], device: dict[str, Any], *, decisive: bool) -> bool:
    """In CEL an operand that settles the answer outweighs one that fails, whichever comes first."""
    failure = None
    for operand in operands:
        try:
            if _value(operand, device) is decisive:
                return bool(decisive)
        except _FAILURES as error:
            failure = error
    if failure:
        raise failure
    return not decisive
