"""Reads PTX into variables, functions and statements. What it does not know, it refuses."""

import dataclasses
import math
import re


class DriverError(Exception):
    """Something that a GPU would punish, or that the mock does not know."""


@dataclasses.dataclass(frozen=True)
class Variable:
    """A variable or parameter that PTX declares, in one of its state spaces."""

    space: str
    name: str
    alignment: int
    item: int  # bytes of an element
    size: int  # bytes in all; 0 for shared memory that the launch sizes
    values: list[str]


@dataclasses.dataclass(frozen=True)
class Function:
    """A kernel or device function of a PTX module."""

    name: str
    is_kernel: bool
    parameters: list[Variable]
    results: list[Variable]
    most_threads: int
    statements: list[str]  # with labels, and the braces of inner scopes


VARIABLE = re.compile(
    r"(?:\.(?:visible|extern|weak) )*\.(global|const|shared|local|param) (?:\.align (\d+) )?"
    r"\.[busf](\d+) (?:\.ptr (?:\.global )?\.align \d+ )?([\w$]+)((?:\[\d*\])*)(?: = (.+))?"
)
FUNCTION = re.compile(
    r"(?:\.(?:visible|extern|weak) )*\.(entry|func) (?:\(([^)]*)\) ?)?([\w$]+) ?(?:\(([^)]*)\))?"
    r"((?: ?\.(?:maxntid|minnctapersm|maxnreg|noreturn)[\d, ]*)*) ?([{;]) ?"
)
STATEMENT = re.compile(r"([{}]|[\w$]+:(?!:)) ?|([^;]*?) ?; ?")


def variable(text):
    match = VARIABLE.fullmatch(text.strip())
    if not match:
        raise DriverError(f"unknown PTX: {text}")
    space, alignment, bits, name, shape, values = match.groups()
    item = int(bits) // 8
    size = item * math.prod(int(n or 0) for n in re.findall(r"\[(\d*)\]", shape))
    return Variable(space, name, int(alignment or item), item, size, items(values or ""))


def operands(text):
    """Split at the commas that are outside brackets."""
    return [part.strip() for part in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text)]


def items(text):
    """Return the items of a vector or of a list of arguments. A scalar is its only item."""
    return operands(text[1:-1].strip() if text.startswith(("{", "(")) else text)


def number(text):
    """A literal's bits, or None if it is no literal."""
    if re.fullmatch(r"0[fF][\dA-Fa-f]{8}|0[dD][\dA-Fa-f]{16}", text):
        return int(text[2:], 16)
    if re.fullmatch(r"-?(0|[1-9]\d*|0[xX][\dA-Fa-f]+)U?", text):
        return int(text.removesuffix("U"), 0) % 2**64
    return None


def parse(text):
    """A module's variables and functions, each by name."""
    text = re.sub(r"(?m)//.*|^\s*\.(version|target|address_size 64|file|loc)\b.*", "", text)
    text = " ".join(text.split())
    position = 0
    variables = {}
    functions = {}

    def statement():
        nonlocal position
        match = STATEMENT.match(text, position)
        if not match:
            raise DriverError(f"unknown PTX: {text[position : position + 80]!r}")
        position = match.end()
        return match[1] or match[2]

    while position < len(text):
        head = FUNCTION.match(text, position)
        if not head:
            declared = variable(statement())
            variables[declared.name] = declared
            continue
        position = head.end()
        kind, results, name, parameters, limits, opening = head.groups()
        body = []
        depth = int(opening == "{")
        while depth:
            body.append(statement())
            depth += (body[-1] == "{") - (body[-1] == "}")
        if body:  # and not just a declaration
            bound = re.search(r"maxntid([\d, ]+)", limits)
            functions[name] = Function(
                name,
                kind == "entry",
                *([*map(variable, operands((p or "").strip()))] for p in (parameters, results)),
                most_threads=math.prod(map(int, bound[1].split(","))) if bound else 1024,
                statements=body[:-1],
            )
    return variables, functions
