"""Translates a PTX module to C++: a function for each kernel, with a variable for each register."""

import re
from typing import NamedTuple

from .instructions import Instruction, bits, name_of, raw

SLOT_BYTES = 1 << 18  # as in runtime.h
DYNAMIC_SLOT = 1  # holds the shared memory whose size a launch gives; slot 0 stays empty

_LINKAGE = r"(?:\.(?:visible|weak|extern)\s+)*"
_HEADING = re.compile(
    rf"\s*{_LINKAGE}\.(?P<kind>entry|func)\s*(?P<results>\([^)]*\))?\s*(?P<name>[\w$]+)\s*"
    r"(?P<parameters>\([^)]*\))?[^{;]*(?P<end>[{;])"
)
_STATEMENT = re.compile(r"\s*(\{|\}|[\w$]+:|[^;]+;)")
_DECLARATION = re.compile(rf"{_LINKAGE}\.(\w+)\s*(?:\.align \d+\s*)?\.(\w+)\s*(.*)", re.DOTALL)
_VARIABLE = re.compile(r"([^\s\[=]+)(?:\[(\d*)\])?\s*(?:=\s*(.*))?", re.DOTALL)


class Kernel(NamedTuple):
    symbol: str
    synchronises: bool
    slot_sizes: dict[int, int]  # of the shared variables that it uses
    parameter_sizes: list[int]  # in bytes


class Module:
    def __init__(self, ptx):
        self.kernels = {}
        self._lines = ['#include "runtime.h"']
        self._slots = {}  # shared variable -> its slot and size
        self._helpers_synchronise = False
        text = re.sub(r"//.*", "", ptx)
        self._text = re.sub(
            r"^\s*\.(version|target|address_size|loc|file)\b.*", "", text, flags=re.M
        )
        self._at = 0
        while self._text[self._at :].strip():
            if heading := _HEADING.match(self._text, self._at):
                self._at = heading.end()
                self._add_function(heading)
            else:
                self._lines.append(self._declare(self._next_statement()))
        self.code = "\n".join(self._lines)

    def _next_statement(self):
        found = _STATEMENT.match(self._text, self._at)
        self._at = found.end()
        return found[1].removesuffix(";").strip()

    def _add_function(self, heading):
        symbol = "f" + name_of(heading["name"])
        linkage = 'extern "C"' if heading["kind"] == "entry" else "static"
        self._lines.append(f"{linkage} void {symbol}(void** arguments) {heading['end']}")
        if heading["end"] == ";":
            return
        listed = ",".join(
            part.strip("()") for part in heading.group("results", "parameters") if part
        )
        parameters = list(filter(str.strip, listed.split(",")))
        for i, parameter in enumerate(parameters):
            name = parameter.split()[-1].partition("[")[0]
            self._lines.append(f"const u64 {raw(name)} = (u64)arguments[{i}];")
        start = self._at
        self._add_body()
        body = self._text[start : self._at]
        synchronises = bool(re.search(r"\b(bar|barrier|match|shfl|vote)\.", body))
        if heading["kind"] == "entry":
            slots = dict(slot for name, slot in self._slots.items() if name in body)
            synchronises |= self._helpers_synchronise
            sizes = list(map(_parameter_size, parameters))
            self.kernels[heading["name"]] = Kernel(symbol, synchronises, slots, sizes)
        else:
            self._helpers_synchronise |= synchronises

    def _add_body(self):
        depth = 1
        costs = {}  # of each stretch of straight code, by the line that counts it
        stretch = None
        while depth:
            statement = self._next_statement()
            if statement in ("{", "}"):
                depth += 1 if statement == "{" else -1
                self._lines.append(statement)
            elif statement.endswith(":"):
                self._lines.append(f"{raw(statement[:-1])}:;")
                stretch = None
            elif not statement.startswith("."):
                if stretch is None:
                    stretch = costs[len(self._lines)] = []
                    self._lines.append("")
                instruction = Instruction(statement, site=len(self._lines))
                self._lines.append(instruction.translate())
                stretch.append(instruction.cost)
                if instruction.name in ("bra", "ret"):
                    stretch = None
            elif not statement.startswith(".pragma"):
                self._lines.append(self._declare(statement))
        for line, stretch in costs.items():
            doubles, others = map(sum, zip(*stretch, strict=True))
            self._lines[line] = f"if (counting) count_stretch({line}, {doubles}, {others});"

    def _declare(self, statement):
        space, kind, rest = _DECLARATION.match(statement).groups()
        storage = "bool" if kind == "pred" else f"u{bits(kind)}"
        if space == "reg":
            return f"{storage} {', '.join(map(raw, _register_names(rest)))};"
        name, count, values = _VARIABLE.match(rest).groups()
        if space == "shared":
            slot = DYNAMIC_SLOT if count == "" else DYNAMIC_SLOT + 1 + len(self._slots)
            self._slots[name] = slot, int(count or 1) * bits(kind) // 8
            return f"enum : u64 {{ {raw(name)} = {slot * SLOT_BYTES} }};"
        # As an operand, any other variable stands for its address.
        lifetime = "static" if space in ("global", "const") else ""
        items = [raw(item.strip()) for item in (values or "").strip("{} ").split(",") if item]
        initial = f" = {{{', '.join(items)}}}" if items else ""
        array = f"alignas(16) {lifetime} {storage} m{raw(name)}[{count or 1}]{initial};"
        return f"{array}\n#undef {raw(name)}\n#define {raw(name)} ((u64)m{raw(name)})"


def _parameter_size(declaration):
    """`.param .align 8 .b8 name[24]` has 24 bytes."""
    n_bits = re.search(r"\.[busf](\d+)\s", declaration)[1]
    count = re.search(r"\[(\d+)\]", declaration)
    return int(n_bits) // 8 * (int(count[1]) if count else 1)


def _register_names(listed):
    """`%r<3>` declares %r0, %r1 and %r2."""
    for name in map(str.strip, listed.split(",")):
        if numbered := re.fullmatch(r"(\S+)<(\d+)>", name):
            yield from (f"{numbered[1]}{i}" for i in range(int(numbered[2])))
        else:
            yield name
