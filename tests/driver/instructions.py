"""One PTX instruction as C++. Its `scope` (see translate.py) gives the operands' meanings."""

import re

from . import arithmetic
from .arithmetic import cpp_type
from .ptx import DriverError, items

TYPE = r"\.(?P<kind>[bus](?:8|16|32|64)|f32|f64)"
# Threads run one at a time, so caches and memory orders change nothing.
HINTS = (
    r"(?:\.(?:volatile|weak|relaxed|acquire|release|acq_rel|cta|gpu|sys"
    r"|nc|ca|cg|cs|lu|cv|wb|wt|L[12]::\w+))*"
)
ACCESS = rf"{HINTS}(?:\.(?P<space>global|const|shared|local|param))?{HINTS}"
SPACES = {None: "GENERIC", "const": "GLOBAL", "param": "LOCAL"}
ATOMICS = {
    "add": "old + {0}",
    "and": "old & {0}",
    "or": "old | {0}",
    "xor": "old ^ {0}",
    "min": "old < {0} ? old : {0}",
    "max": "old > {0} ? old : {0}",
    "inc": "old >= {0} ? 0 : old + 1",
    "exch": "{0}",
    "cas": "old == {0} ? {1} : old",
}
VOTES = {
    "popc": "t.votes",
    "ballot": "t.votes",
    **dict.fromkeys(["and", "all"], "t.votes == t.present"),
    **dict.fromkeys(["or", "any"], "t.votes != 0"),
}
HANDLERS = []


def handles(pattern):
    """The handler takes the scope, then the operands, then the pattern's named groups."""
    return lambda handler: HANDLERS.append((re.compile(pattern), handler)) or handler


def cpp(scope, opcode, operands):
    if form := arithmetic.form(opcode):
        result, kinds, expression = form
        if len(operands) != 1 + len(kinds):
            raise DriverError(f"{opcode} takes {1 + len(kinds)} operands")
        if opcode.startswith("mov.b") and "{" in "".join(operands):
            return repack(scope, *operands, bits=int(result[1:]))
        values = map(scope.read, operands[1:], kinds)
        return scope.write(operands[0], result, expression.format(*values))
    for pattern, handler in HANDLERS:
        if found := pattern.fullmatch(opcode):
            return handler(scope, *operands, **found.groupdict())
    raise DriverError("unknown instruction")


def repack(scope, target, source, bits):
    """A move between a register and its parts, the lowest first."""
    sources = items(source)
    targets = items(target)
    width = bits // len(sources)
    parts = (f"u64({scope.read(s, f'u{width}')}) << {i * width}" for i, s in enumerate(sources))
    width_out = bits // len(targets)
    writes = (
        scope.write(name, f"u{width_out}", f"whole >> {i * width_out}")
        for i, name in enumerate(targets)
    )
    return f"u64 whole = {' | '.join(parts)}; {' '.join(writes)}"


def pointer(scope, address, space, kind, count=1):
    """Declares p, which points at `count` checked values."""
    found = re.fullmatch(r"\[([^+]+?)(?: ?\+ ?(-?\d+))?\]", address)
    if not found:
        raise DriverError(f"unknown address {address}")
    place = f"{scope.read(found[1], 'u64')} + {found[2] or 0}"
    space = SPACES.get(space) or space.upper()
    size = count * int(kind[1:]) // 8
    return f"auto p = ({kind}*)at(t, {space}, {place}, {size}, {scope.statement});"


@handles(rf"ldu?{ACCESS}(?:\.v[248])?{TYPE}")
def load(scope, target, address, *, space, kind):
    targets = items(target)
    kind = cpp_type(kind)
    writes = (scope.write(name, kind, f"p[{i}]") for i, name in enumerate(targets))
    return pointer(scope, address, space, kind, len(targets)) + " ".join(writes)


@handles(rf"st{ACCESS}(?:\.v[248])?{TYPE}")
def store(scope, address, source, *, space, kind):
    sources = items(source)
    kind = cpp_type(kind)
    writes = (f"p[{i}] = {scope.read(name, kind)};" for i, name in enumerate(sources))
    return pointer(scope, address, space, kind, len(sources)) + " ".join(writes)


@handles(rf"(?P<name>atom|red){ACCESS}\.(?P<operation>{'|'.join(ATOMICS)}){HINTS}{TYPE}")
def atomic(scope, *operands, name, space, operation, kind):
    target, address, *sources = operands if name == "atom" else ("_", *operands)
    kind = cpp_type(kind)
    new = ATOMICS[operation].format(*(scope.read(source, kind) for source in sources))
    change = f"auto old = *p; *p = {new};"
    return pointer(scope, address, space, kind) + change + scope.write(target, kind, "old")


@handles(
    r"(?P<name>add|sub|mad)(?P<takes>c)?(?:\.(?P<half>lo|hi))?(?P<gives>\.cc)?\.u(?P<bits>32|64)"
)
def with_carry(scope, target, *sources, name, takes, half, gives, bits):
    """Arithmetic on long numbers, as in the sine of a large angle."""
    kind = f"u{bits}"
    sign = "-" if name == "sub" else "+"
    *factors, last = (f"u128({scope.read(source, kind)})" for source in sources)
    first = f"{kind}({' * '.join(factors)} >> {bits if half == 'hi' else 0})"
    code = f"u128 sum = {first} {sign} {last} {sign} {'t.carry' if takes else 0};"
    if gives:
        code += f"t.carry = sum >> {bits} & 1;"
    return code + scope.write(target, kind, "sum")


@handles(r"prefetch(?:\.global)?\.L[12]|membar\.(?:cta|gl|sys)|fence\.(?:sc|acq_rel)\.\w+")
def nothing(scope, address=None):
    return ""  # a prefetch of a bad address is no fault


@handles(r"(?:bar|barrier)(?:\.cta)?\.sync(?:\.aligned)?")
def barrier(scope, number):
    return scope.wait("AT_BARRIER")


@handles(r"(?:bar|barrier)(?:\.cta)?\.red\.(?P<vote>popc|and|or)(?:\.aligned)?\.(?:u32|pred)")
def block_vote(scope, target, number, offer, *, vote):
    meet = f"t.offer = {scope.read(offer, 'pred')}; {scope.wait('AT_BARRIER')}"
    return meet + scope.write(target, "u32", VOTES[vote])


@handles(r"bar\.warp\.sync")
def warp_barrier(scope, mask):
    return f"t.mask = {scope.read(mask, 'u32')}; {scope.wait('AT_WARP')}"


@handles(r"vote\.sync\.(?P<vote>all|any|ballot)\.(?:pred|b32)")
def warp_vote(scope, target, offer, mask, *, vote):
    meet = f"t.offer = {scope.read(offer, 'pred')}; {warp_barrier(scope, mask)}"
    return meet + scope.write(target, "u32", VOTES[vote])


@handles(r"shfl\.sync\.(?P<mode>up|down|bfly|idx)\.b32")
def shuffle(scope, targets, offer, lane, limits, mask, *, mode):
    target, _, valid = targets.partition("|")
    aim = f"aim(t, {mode.upper()}, {scope.read(lane, 'u32')}, {scope.read(limits, 'u32')})"
    return (
        f"t.offer = {scope.read(offer, 'u32')}; {aim}; {warp_barrier(scope, mask)}"
        + scope.write(valid or "_", "pred", aim)
        + scope.write(target, "u32", "t.received")
    )


@handles(r"bra(?:\.uni)?")
def branch(scope, label):
    return f"goto {scope.label(label)};"


@handles(r"brx\.idx(?:\.uni)?")
def switch(scope, index, table):
    cases = (f"case {i}: {branch(scope, label)}" for i, label in enumerate(scope.tables[table]))
    return f"switch ({scope.read(index, 'u32')}) {{ {' '.join(cases)} }} {trap(scope)}"


@handles(r"call(?:\.uni)?")
def call(scope, *operands):
    if not operands[0].startswith("("):  # it has no results
        operands = "()", *operands
    results, name, arguments, *_ = *operands, "()"
    return scope.call(name, items(arguments), items(results))


@handles(r"ret(?:\.uni)?")
def leave(scope):
    return scope.leave


@handles("exit")
def finish(scope):
    return "t.state = EXITED; return;"


@handles("trap")
def trap(scope):
    return f'fail({scope.statement}, "trap");'
