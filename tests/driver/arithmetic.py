"""PTX instructions that compute one register from others, as C++ expressions.

A form is a pattern for the whole opcode, the types of the result and the operands, and an
expression of the operands a, b, c and d. The type t is the opcode's, w is twice as wide, and s is
the source's in a conversion. To teach the mock an instruction, add a form.
"""

import functools
import re

INTEGER = r"\.(?P<t>[bus](?:8|16|32|64))"
BITS = r"\.(?P<t>b16|b32|b64|pred)"
ANY = r"\.(?P<t>[bus](?:16|32|64)|f32|f64|pred)"
FTZ = r"(?P<ftz>\.ftz)?"
ROUNDED = rf"(?:\.(?P<rounding>r[nzmp]))?{FTZ}(?P<sat>\.sat)?"
FLOAT = rf"{ROUNDED}\.(?P<t>f32|f64)"
# Results are exact here. A GPU's may be a few bits off.
APPROXIMATE = rf"(?:\.approx|\.full)?{FLOAT}"
FROM_FLOAT = r"\.(?P<s>f32|f64)"
FROM_INTEGER = r"\.(?P<s>[us](?:8|16|32|64))"

ORDERS = {"eq": "==", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
COMPARISONS = {
    **{name: f"{{a}} {sign} {{b}}" for name, sign in ORDERS.items()},
    **{
        f"{name}u": f"{{a}} {sign} {{b}} || __builtin_isunordered({{a}}, {{b}})"
        for name, sign in ORDERS.items()
    },
    "ne": "{a} < {b} || {a} > {b}",
    "neu": "{a} != {b}",
    "num": "!__builtin_isunordered({a}, {b})",
    "nan": "__builtin_isunordered({a}, {b})",
}
LOGIC = {"and": "&", "or": "|", "xor": "^"}
WHOLE = {"rni": "nearbyint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
LIBRARY = {"sqrt": "sqrt", "sin": "sin", "cos": "cos", "tanh": "tanh", "ex2": "exp2", "lg2": "log2"}

FORMS = [
    (f"mov{ANY}", "t t", "{a}"),
    (f"selp{ANY}", "t t t pred", "{c} ? {a} : {b}"),
    # Integers wrap. Division by zero gives an unspecified value, and no fault.
    (f"add{INTEGER}", "t t t", "{a} + {b}"),
    (f"sub{INTEGER}", "t t t", "{a} - {b}"),
    (rf"mul\.lo{INTEGER}", "t t t", "{a} * {b}"),
    (rf"mul\.hi{INTEGER}", "t t t", "{w}({a}) * {b} >> {bits}"),
    (rf"mul\.wide{INTEGER}", "w t t", "{w}({a}) * {b}"),
    (rf"mad\.lo{INTEGER}", "t t t t", "{a} * {b} + {c}"),
    (rf"mad\.hi{INTEGER}", "t t t t", "({w}({a}) * {b} >> {bits}) + {c}"),
    (rf"mad\.wide{INTEGER}", "w t t w", "{w}({a}) * {b} + {c}"),
    (f"div{INTEGER}", "t t t", "{b} ? {w}({a}) / {b} : -1"),
    (f"rem{INTEGER}", "t t t", "{b} ? {w}({a}) % {b} : -1"),
    (f"neg{INTEGER}", "t t", "-{a}"),
    (f"abs{INTEGER}", "t t", "{a} < 0 ? -{a} : {a}"),
    (f"min{INTEGER}", "t t t", "{a} < {b} ? {a} : {b}"),
    (f"max{INTEGER}", "t t t", "{a} > {b} ? {a} : {b}"),
    # Bits
    *((name + BITS, "t t t", f"{{a}} {sign} {{b}}") for name, sign in LOGIC.items()),
    (r"not\.pred", "pred pred", "!{a}"),
    (f"not{INTEGER}", "t t", "~{a}"),
    (f"shl{INTEGER}", "t t u32", "{b} < {bits} ? {a} << {b} : 0"),
    (f"shr{INTEGER}", "t t u32", "{w}({a}) >> ({b} < {bits} ? {b} : {bits})"),
    (r"shf\.l\.wrap\.b32", "u32 u32 u32 u32", "(u64({b}) << 32 | {a}) << ({c} & 31) >> 32"),
    (r"shf\.r\.wrap\.b32", "u32 u32 u32 u32", "(u64({b}) << 32 | {a}) >> ({c} & 31)"),
    (f"popc{INTEGER}", "u32 t", "__builtin_popcountll({a})"),
    (f"clz{INTEGER}", "u32 t", "{a} ? __builtin_clzll({a}) - 64 + {bits} : {bits}"),
    (f"bfe{INTEGER}", "t t u8 u8", "field({a}, {b}, {c}, {bits}, {t}(-1) < 0)"),
    (f"bfi{INTEGER}", "t t t u8 u8", "inserted({a}, {b}, {c}, {d}, {bits})"),
    (r"prmt\.b32", "u32 u32 u32 u32", "permuted({a}, {b}, {c})"),
    # Floating point
    (f"add{FLOAT}", "t t t", "{a} + {b}"),
    (f"sub{FLOAT}", "t t t", "{a} - {b}"),
    (f"mul{FLOAT}", "t t t", "{a} * {b}"),
    (f"(?:fma|mad){FLOAT}", "t t t t", "__builtin_fma{f}({a}, {b}, {c})"),
    (f"div{APPROXIMATE}", "t t t", "{a} / {b}"),
    (f"rcp{APPROXIMATE}", "t t", "1 / {a}"),
    (f"rsqrt{APPROXIMATE}", "t t", "1 / __builtin_sqrt({a})"),
    *((name + APPROXIMATE, "t t", f"__builtin_{c}{{f}}({{a}})") for name, c in LIBRARY.items()),
    (f"neg{FLOAT}", "t t", "-{a}"),
    (f"abs{FLOAT}", "t t", "__builtin_fabs{f}({a})"),
    (f"min{FLOAT}", "t t t", "__builtin_fmin{f}({a}, {b})"),
    (f"max{FLOAT}", "t t t", "__builtin_fmax{f}({a}, {b})"),
    (f"copysign{FLOAT}", "t t t", "__builtin_copysign{f}({b}, {a})"),
    (rf"testp\.finite{FLOAT}", "pred t", "__builtin_isfinite({a})"),
    (rf"testp\.infinite{FLOAT}", "pred t", "__builtin_isinf({a})"),
    (rf"testp\.notanumber{FLOAT}", "pred t", "__builtin_isnan({a})"),
    # Comparisons
    *((rf"setp\.{name}{FTZ}{ANY}", "pred t t", test) for name, test in COMPARISONS.items()),
    *(
        (rf"setp\.{name}\.{logic}{FTZ}{ANY}", "pred t t pred", f"({test}) {sign} {{c}}")
        for name, test in COMPARISONS.items()
        for logic, sign in LOGIC.items()
    ),
    # Conversions
    (f"cvt{INTEGER}{FROM_INTEGER}", "t s", "{a}"),
    (f"cvt{FLOAT}{FROM_INTEGER}", "t s", "{t}({a})"),
    (f"cvt{FLOAT}{FROM_FLOAT}", "t s", "{t}({a})"),
    *(
        (rf"cvt\.{name}{FLOAT}{FROM_FLOAT}", "t s", f"__builtin_{c}({{a}})")
        for name, c in WHOLE.items()
    ),
    *(
        (rf"cvt\.{name}{FTZ}{INTEGER}{FROM_FLOAT}", "t s", f"clamped<{{t}}>(__builtin_{c}({{a}}))")
        for name, c in WHOLE.items()
    ),
    # Addresses. Parameters are kept in the local space, and constants in the global one.
    (r"cvta(?:\.to)?\.(?:global|const)\.u64", "u64 u64", "{a}"),
    (r"cvta\.shared\.u64", "u64 u64", "{a} + u64(t.shared)"),
    (r"cvta\.to\.shared\.u64", "u64 u64", "{a} - u64(t.shared)"),
    (r"cvta\.(?:local|param)\.u64", "u64 u64", "{a} + u64(t.local)"),
    (r"cvta\.to\.(?:local|param)\.u64", "u64 u64", "{a} - u64(t.local)"),
]


def cpp_type(name):
    return name.replace("b", "u")


@functools.cache
def form(opcode):
    """The types of the result and the operands, and an expression with {0}, {1}... or None."""
    for pattern, signature, expression in FORMS:
        if opcode[:2] in pattern and (found := re.fullmatch(pattern, opcode)):
            return _filled(found.groupdict(), signature, expression)
    return None


def _filled(parts, signature, expression):
    t = cpp_type(parts.get("t", "u32"))
    bits = 1 if t == "pred" else int(t[1:])
    names = {"t": t, "w": f"{t[0]}{2 * bits}", "s": parts.get("s")}
    result, *sources = (names.get(name, name) for name in signature.split())

    def flushed(text, kind):
        return f"flushed({text})" if parts.get("ftz") and kind == "f32" else text

    values = {"abcd"[i]: flushed(f"{{{i}}}", kind) for i, kind in enumerate(sources)}
    text = expression.format(**values, **names, bits=bits, f="f" if t == "f32" else "")
    if parts.get("rounding") not in (None, "rn"):
        text = f"(Rounded({parts['rounding'].upper()}), Register{{{{.{t} = {text}}}}}.{t})"
    if parts.get("sat"):
        text = f"saturated({text})"
    return result, sources, flushed(text, result)
