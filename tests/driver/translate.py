"""A PTX kernel as one C++ function, which runs a thread until it must wait and can be resumed.

Registers and parameters of the functions that it calls have fixed places, as nothing recurses.
"""

import re
from collections import ChainMap

from . import instructions, ptx
from .ptx import DriverError

SPECIAL = re.compile(r"%(n?tid\.[xyz]|n?ctaid\.[xyz]|laneid)")


class Kernel:
    """A PTX kernel translated to C++ `code`. A failure gives an index into its `statements`."""

    def __init__(self, function, variables, functions):
        self.name = function.name
        self.most_threads = function.most_threads
        self.variables = variables
        self.functions = functions
        self.registers = 0
        self.sizes = {"shared": 0, "local": 0}
        self.statements = []
        self.lines = []
        self.scopes = {}
        self.shared = {}
        entry = self.scope(function.name)
        self.parameters = [(entry.names[p.name], p.size) for p in function.parameters]
        body = "\n".join(self.lines)
        self.code = f"""extern "C" void kernel_{self.name}(Thread& t) {{
            Register* const r = t.registers;
            const u64 dynamic_shared = {self.place("shared", 0, 16)};
            if (t.resume) goto *t.resume;
            goto {entry.label("start")};
            {body}
        }}\n"""

    def scope(self, name):
        """A function's, which is translated when first asked for."""
        if name not in self.functions:
            raise DriverError(f"unknown function {name}")
        if name not in self.scopes:
            self.scopes[name] = None
            self.scopes[name] = Scope(self, self.functions[name], len(self.scopes))
        if self.scopes[name] is None:
            raise DriverError("recursion")
        return self.scopes[name]

    def register(self):
        self.registers += 1
        return f"r[{self.registers - 1}]"

    def place(self, space, size, alignment):
        """The offset of new room in the shared or the local space."""
        space = "local" if space == "param" else space
        offset = -(-self.sizes[space] // alignment) * alignment
        self.sizes[space] = offset + size
        return offset

    def address(self, name):
        """That of one of the module's variables."""
        if name not in self.variables:
            raise DriverError(f"unknown operand {name}")
        variable = self.variables[name]
        if variable.space != "shared":
            return f"addresses[{list(self.variables).index(name)}]"
        if variable.size and name not in self.shared:
            self.shared[name] = self.place("shared", variable.size, variable.alignment)
        return self.shared.get(name, "dynamic_shared")


class Scope:
    """A function's names: a register's is C++ text, and a variable's is its offset."""

    def __init__(self, kernel, function, number):
        self.kernel = kernel
        self.function = function
        self.number = number
        self.names = ChainMap()
        self.tables = {}
        for variable in (*function.parameters, *function.results):
            self._declare(variable)
        self.caller = kernel.register()
        self.leave = (
            instructions.finish(self) if function.is_kernel else f"goto *{self.caller}.label;"
        )
        lines = [f"{self.label('start')}:;"]
        self._label = None
        for text in function.statements:
            self.statement = len(kernel.statements)
            kernel.statements.append(text)
            try:
                lines.append(self._translate(text) or "")
            except (DriverError, TypeError) as error:  # the second for too many operands
                raise DriverError(f"{function.name}: {error}: {text}") from None
        kernel.lines += [*lines, self.leave]

    def read(self, operand, kind):
        if operand.startswith("!"):
            return f"(!{self.read(operand[1:], kind)})"
        if (bits := ptx.number(operand)) is not None:
            if kind[0] == "f" and not operand.lower().startswith("0f" if kind == "f32" else "0d"):
                raise DriverError(f"{operand} is no {kind}")
            return f"Register{{{bits}u}}.{kind}" if kind[0] == "f" else f"{kind}({bits}u)"
        if special := SPECIAL.fullmatch(operand):
            return f"{kind}(t.{special[1]})"
        if operand == "WARP_SZ":
            return f"{kind}(32)"
        meaning = self.names[operand] if operand in self.names else self.kernel.address(operand)
        return f"{meaning}.{kind}" if str(meaning).startswith("r[") else f"{kind}({meaning})"

    def write(self, operand, kind, value):
        if operand == "_":
            return ""
        if not isinstance(self.names.get(operand), str):
            raise DriverError(f"unknown register {operand}")
        return f"{self.names[operand]}.{kind if kind[0] == 'f' else 'u64'} = {kind}({value});"

    def label(self, name):
        return f"f{self.number}_{name}"

    def wait(self, state):
        after = self.label(self.statement)
        return f"t.state = {state}; t.resume = &&{after}; return; {after}:;"

    def call(self, name, arguments, results):
        callee = self.kernel.scope(name)
        after = self.label(self.statement)

        def copy(target, source, size):
            return f"__builtin_memcpy(t.local + {target}, t.local + {source}, {size});"

        passed = zip(arguments, callee.function.parameters, strict=True)
        returned = zip(results, callee.function.results, strict=True)
        return (
            "".join(copy(callee.names[p.name], self.names[own], p.size) for own, p in passed)
            + f"{callee.caller}.label = &&{after}; goto {callee.label('start')}; {after}:;"
            + "".join(copy(self.names[own], callee.names[p.name], p.size) for own, p in returned)
        )

    def _declare(self, variable):
        self.names[variable.name] = self.kernel.place(
            variable.space, variable.size, variable.alignment
        )

    def _translate(self, text):
        if text in ("{", "}"):
            self.names = self.names.new_child() if text == "{" else self.names.parents
        elif text.endswith(":"):
            self._label = text[:-1]
            return f"{self.label(self._label)}:;"
        elif found := re.fullmatch(r"\.reg ?\.(?:pred|[busf](?:8|16|32|64)) (.+)", text):
            for name in ptx.operands(found[1]):
                stem, _, count = name.rstrip(">").partition("<")
                for suffix in range(int(count)) if count else [""]:
                    self.names[f"{stem}{suffix}"] = self.kernel.register()
        elif text.startswith(".branchtargets "):
            self.tables[self._label] = ptx.operands(text.partition(" ")[2])
        elif text.startswith((".shared ", ".local ", ".param ")):
            self._declare(ptx.variable(text))
        elif not text.startswith(".pragma "):
            guard, opcode, rest = re.fullmatch(r"(?:@(\S+) )?([^ (]*) ?(.*)", text).groups()
            code = f"{{ {instructions.cpp(self, opcode, ptx.operands(rest))} }}"
            return f"if ({self.read(guard, 'pred')}) {code}" if guard else code
        return None
