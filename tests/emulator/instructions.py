"""One PTX instruction as C++, for those that CuPy and our kernels use. Any other one raises."""

import re

_TYPE = re.compile(r"[subf](8|16|32|64)|pred|bf16")
_OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*")
_SPECIAL = {
    f"%{register}.{axis}": f"{register}[{i}]"
    for register in ("tid", "ntid", "ctaid", "nctaid")
    for i, axis in enumerate("xyz")
} | {"%laneid": "laneid", "WARP_SZ": "32"}
_ROUNDING = {"rm": "DOWN", "rp": "UP", "rz": "TOWARD_ZERO"}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_COMPARISONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_COMPARISONS |= {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}

# For instructions that are one expression of their sources {0}, {1}, ... of {w} bits.
# {f} ends the name of a function from math.h.
_FOR_FLOATS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "rcp": "1 / {0}",
    "rsqrt": "1 / __builtin_sqrt{f}({0})",
    "fma": "__builtin_fma{f}({0}, {1}, {2})",
    "abs": "__builtin_fabs{f}({0})",
    "min": "__builtin_fmin{f}({0}, {1})",
    "max": "__builtin_fmax{f}({0}, {1})",
    "sqrt": "__builtin_sqrt{f}({0})",
    "ex2": "__builtin_exp2{f}({0})",
    "lg2": "__builtin_log2{f}({0})",
    "copysign": "__builtin_copysign{f}({1}, {0})",
}
_FOR_INTEGERS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "div": "{0} / divisor({1})",
    "rem": "{0} % divisor({1})",
    "neg": "-{0}",
    "abs": "{0} < 0 ? -{0} : {0}",
    "min": "{0} < {1} ? {0} : {1}",
    "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}",
    "or": "{0} | {1}",
    "xor": "{0} ^ {1}",
    "not": "{w} == 1 ? !{0} : ~{0}",
    "shl": "(u32){1} >= {w} ? 0 : (u64){0} << (u32){1}",
    "shr": "(u32){1} >= {w} ? -({0} < 0) : {0} >> (u32){1}",
    "popc": "__builtin_popcountl({0})",
    "clz": "{0} ? __builtin_clzl({0}) - 64 + {w} : {w}",
    "prmt": "permute_bytes({0}, {1}, {2})",
}


def bits(kind):
    return 1 if kind == "pred" else int(re.sub(r"\D", "", kind))


def name_of(identifier):
    return re.sub(r"[%$.]", "_", identifier)


def raw(operand):
    """The bits of a register, a literal or an address."""
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if re.fullmatch(r"0[fFdD][0-9A-Fa-f]{8,16}", operand):
        return f"0x{operand[2:]}ul"
    if re.match(r"-?\d", operand):
        return f"({operand.rstrip('U')}ul)"
    if operand.startswith("!"):
        return "!" + raw(operand[1:])
    if "+" in operand:
        return " + ".join(raw(part.strip()) for part in operand.split("+"))
    return "v" + name_of(operand)


def _members(operand):
    return [part.strip() for part in operand.strip("{}()").split(",") if part.strip()]


def _integer_type(kind):
    return "bool" if kind == "pred" else f"{'s' if kind[0] == 's' else 'u'}{bits(kind)}"


class Instruction:
    """`site` tells this instruction from all others of its module."""

    def __init__(self, statement, site):
        parts = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", " ".join(statement.split()))
        self.guard, self.opcode, operands = parts.groups()
        self.name, *self.modifiers = self.opcode.split(".")
        self.operands = [operand.strip() for operand in _OPERAND.findall(operands)]
        self.kinds = [word for word in self.modifiers if _TYPE.fullmatch(word)]
        self.kind = self.kinds[-1] if self.kinds else None
        self.rounding = next((_ROUNDING[m] for m in self.modifiers if m in _ROUNDING), None)
        self.site = site

    def translate(self):
        table = _FOR_FLOATS if self.kind and self.kind[0] == "f" else _FOR_INTEGERS
        if self.name in table and "cc" not in self.modifiers:
            code = self._expression(table[self.name])
        elif hasattr(self, f"_{self.name}"):
            code = getattr(self, f"_{self.name}")()
        else:
            raise NotImplementedError(self.opcode)
        if self.rounding:
            code = f"set_rounding({self.rounding}); {code} set_rounding(NEAREST);"
        return f"if ({raw(self.guard)}) {{ {code} }}" if self.guard else f"{{ {code} }}"

    @property
    def cost(self):
        """About how many float64 instructions, and how many others, a card makes of it."""
        if self.name in ("mov", "cvta") or "param" in self.modifiers:
            return 0, 0  # they become operands
        if "f64" in self.kinds and self.name not in ("ld", "st", "selp", "abs", "neg"):
            return (8 if self.name in ("div", "sqrt", "rcp") and "rn" in self.modifiers else 1), 0
        is_wide = self.kind in ("s64", "u64")
        if self.name in ("div", "rem"):
            return 0, 20
        return 0, {"mul": 3, "mad": 3, "add": 2, "sub": 2}.get(self.name, 1) if is_wide else 1

    def bits_at(self, place):
        return raw(self.operands[place])

    def read(self, place, kind=None):
        kind = kind or self.kind
        if kind == "bf16":
            return f"from_bits<f32>((u32){self.bits_at(place)} << 16)"
        if kind[0] == "f":
            value = self._flushed(f"from_bits<{kind}>((u{bits(kind)}){self.bits_at(place)})", kind)
        else:
            value = f"({_integer_type(kind)})({self.bits_at(place)})"
        return f"opaque({value})" if self.rounding else value

    def write(self, value, kind=None):
        kind = kind or self.kind
        if kind[0] == "f":
            if "sat" in self.modifiers:
                value = f"__builtin_fmin(__builtin_fmax({value}, 0), 1)"
            value = f"opaque(({kind})({value}))" if self.rounding else f"({kind})({value})"
            value = f"bits_of({self._flushed(value, kind)})"
        return f"{self.bits_at(0)} = {value};"

    def _flushed(self, value, kind):
        return f"flush({value})" if kind == "f32" and "ftz" in self.modifiers else value

    def _expression(self, template):
        sources = [self.read(place) for place in range(1, len(self.operands))]
        suffix = "f" if self.kind == "f32" else ""
        if self.kind == "f64" and "approx" in self.modifiers:  # only the upper words take part
            upper = f"from_bits<f64>({self.bits_at(1)} >> 32 << 32)"
            return f"{self.bits_at(0)} = bits_of({template.format(upper, f=suffix)}) >> 32 << 32;"
        return self.write(template.format(*sources, w=bits(self.kind), f=suffix))

    def _address(self, place, n_values, writing):
        address = raw(self.operands[place].strip("[]"))
        size = n_values * bits(self.kind) // 8
        if "shared" in self.modifiers:
            return f"shared_address({address}, {size})"
        if "global" in self.modifiers:
            return f"global_address({address}, {size}, {int(writing)}, {self.site})"
        if {"param", "local", "const"} & set(self.modifiers):
            return address
        # A strict kernel must say which memory it means, so that the access can be checked.
        return f'(strict ? fail("an access to unspecified memory"), 0 : {address})'

    def _ld(self):
        targets = _members(self.operands[0])
        kind = _integer_type(self.kind)
        loads = [
            f"{raw(target)} = load<{kind}>(at + {i} * sizeof({kind}));"
            for i, target in enumerate(targets)
            if target != "_"
        ]
        return f"const u64 at = {self._address(1, len(targets), False)}; {' '.join(loads)}"

    def _st(self):
        sources = _members(self.operands[1])
        kind = _integer_type(self.kind)
        stores = [
            f"store<{kind}>(at + {i} * sizeof({kind}), {raw(source)});"
            for i, source in enumerate(sources)
        ]
        return f"const u64 at = {self._address(0, len(sources), True)}; {' '.join(stores)}"

    def _atom(self):
        """Integers only: a floating-point atomic would make results depend on the schedule."""
        operation = next((m for m in self.modifiers if m in ("add", "or", "max", "min")), None)
        if self.kind[0] == "f" or not operation:
            raise NotImplementedError(self.opcode)
        kind = _integer_type(self.kind)
        new = _FOR_INTEGERS[operation].format("old", self.read(2))
        return (
            f"const u64 at = {self._address(1, 1, True)}; const {kind} old = load<{kind}>(at); "
            f"store<{kind}>(at, {new}); {self.write('old')}"
        )

    def _mov(self):
        target, source = self.operands
        if target.startswith("{"):
            parts = _members(target)
            width = bits(self.kind) // len(parts)
            return " ".join(
                f"{raw(part)} = (u64){raw(source)} >> {i * width};"
                for i, part in enumerate(parts)
                if part != "_"
            )
        parts = _members(source)
        width = max(bits(self.kind) // len(parts), 8)
        joined = " | ".join(
            f"(u64)(u{width})({raw(p)}) << {i * width}" for i, p in enumerate(parts)
        )
        return f"{raw(target)} = {joined};"

    def _cvta(self):
        sign = "-" if "to" in self.modifiers else "+"
        shift = f"{sign} (u64)shared_memory" if "shared" in self.modifiers else ""
        return self.write(f"{self.bits_at(1)} {shift}")

    def _cvt(self):
        target, source = self.kinds
        value = self.read(1, source)
        if whole := next((_TO_WHOLE[m] for m in self.modifiers if m in _TO_WHOLE), None):
            value = f"__builtin_{whole}((f64){value})"
        if target[0] == "f":
            return self.write(value, target)
        if source[0] == "f":
            highest = 2 ** (bits(target) - (target[0] == "s")) - 1
            lowest = -highest - 1 if target[0] == "s" else 0
            return self.write(f"saturate<{target}>({value}, {lowest}ul, {highest}ul)", target)
        if "sat" in self.modifiers:
            raise NotImplementedError(self.opcode)
        return self.write(f"({target}){value}", target)

    def _mul(self):
        width = bits(self.kind)
        product = f"({_integer_type(self.kind)[0]}{2 * width}){self.read(1)} * {self.read(2)}"
        if "hi" in self.modifiers:
            product = f"({product} >> {width})"
        addend = f" + {self.bits_at(3)}" if self.name == "mad" else ""
        return self.write(product + addend)

    _mad = _mul

    def _shf(self):
        count = self.read(3)
        count = f"({count} & 31)" if "wrap" in self.modifiers else f"({count} > 32 ? 32 : {count})"
        both = f"((u64){self.read(2)} << 32 | {self.read(1)})"
        left = "l" in self.modifiers
        return self.write(f"{both} << {count} >> 32" if left else f"{both} >> {count}")

    def _bfe(self):
        width = bits(self.kind)
        start, length = self.bits_at(2), self.bits_at(3)
        at_top = f"({self.kind})((u{width}){self.read(1)} << ({width} - {start} - {length}))"
        return self.write(f"{at_top} >> ({width} - {length})")

    def _bfi(self):
        start, length = self.bits_at(3), self.bits_at(4)
        mask = f"const u64 mask = (u64)(((u128)1 << {length}) - 1) << {start};"
        return mask + self.write(
            f"({self.read(2)} & ~mask) | ((u64){self.read(1)} << {start} & mask)"
        )

    def _setp(self):
        if len(self.operands) != 3 or "|" in self.operands[0]:
            raise NotImplementedError(self.opcode)
        test, a, b = self.modifiers[0], self.read(1), self.read(2)
        unordered = f"({a} != {a} || {b} != {b})"
        if test in ("nan", "num"):
            return self.write(unordered if test == "nan" else f"!{unordered}", "pred")
        holds = f"{a} {_COMPARISONS[test[:2]]} {b}"
        if test.endswith("u"):
            return self.write(f"{unordered} || {holds}", "pred")
        return self.write(f"!{unordered} && {holds}", "pred")

    def _testp(self):
        test = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[self.modifiers[0]]
        return self.write(f"__builtin_{test}({self.read(1)})", "pred")

    def _selp(self):
        return f"{self.bits_at(0)} = {self.bits_at(3)} ? {self.bits_at(1)} : {self.bits_at(2)};"

    def _bra(self):
        return f"goto {self.bits_at(0)};"

    def _ret(self):
        return "return;"

    def _trap(self):
        return 'fail("the kernel trapped");'

    def _call(self):
        function = next(operand for operand in self.operands if not operand.startswith("("))
        if function in ("__assertfail", "vprintf"):
            return self._trap()
        passed = [name for group in self.operands if group != function for name in _members(group)]
        addresses = ", ".join(f"(void*){raw(name)}" for name in passed)
        return f"void* passed[] = {{{addresses}}}; f{name_of(function)}(passed);"

    def _bar(self):
        if "warp" in self.modifiers:
            return f"ballot(false, {self.bits_at(0)}, {self.site});"
        return f"barrier({self.site});"

    _barrier = _bar

    def _vote(self):
        votes = f"ballot({self.bits_at(1)}, {self.bits_at(2)}, {self.site})"
        return self.write(
            f"{votes} == (u32){self.bits_at(2)}" if "all" in self.modifiers else votes
        )

    def _match(self):
        return self.write(f"match_any({self.bits_at(1)}, {self.bits_at(2)}, {self.site})")

    def _shfl(self):
        target, _, predicate = self.operands[0].partition("|")
        mode = f"SHUFFLE_{self.modifiers[1].upper()}"
        value, lane, clamp, mask = map(self.bits_at, range(1, 5))
        call = f"shuffle({value}, {mode}, {lane}, {clamp}, {mask}, {self.site}, &valid)"
        keep = f"{raw(predicate)} = valid;" if predicate else ""
        return f"bool valid; {raw(target)} = {call}; {keep}"
