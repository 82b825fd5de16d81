"""A vector of numbers as a numba value. LLVM maps it to whatever registers the CPU has.

numba's own loop vectoriser keeps accumulators in memory and tests for aliasing before every
short loop, which made the kernels about three times slower than they are with this.

Operators work lane by lane, and a scalar operand takes the vector's element type. A vector has
`LANES` lanes, unless it stems from `lane_numbers` with another count.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .jit import helper

LANES = 16
FEW = 8  # lanes, where more would often be idle or would not fit in the registers
_I32 = ir.IntType(32)

Lanes = Any  # for annotations


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")

    @property
    def suffix(self) -> str:
        """As in the names of LLVM's intrinsics."""
        letter = "f" if isinstance(self.dtype, types.Float) else "i"
        return f"v{self.lanes}{letter}{self.dtype.bitwidth}"


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _iota(lanes: int) -> Any:
    return ir.Constant(ir.VectorType(_I32, lanes), list(range(lanes)))


def _repeat(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes), None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    if isinstance(kind, Vector):
        return value
    return _repeat(builder, context.cast(builder, value, kind, vector.dtype), vector.lanes)


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _common(*kinds: Any) -> Any:
    """The one type of the vectors among `kinds`, or None."""
    found = {kind for kind in kinds if isinstance(kind, Vector)}
    return found.pop() if len(found) == 1 else None


def _define(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda a, b: (both := _common(a, b)) and Vector(result or both.dtype, both.lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _common(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(
            builder, vector.dtype, *(_as_vector(context, builder, *pair, vector) for pair in pairs)
        )

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def _instruction(real: str, signed: str, unsigned: str, *leading: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
        whole = signed if getattr(dtype, "signed", False) else unsigned
        return getattr(builder, real if isinstance(dtype, types.Float) else whole)(*leading, a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return _instruction("fcmp_ordered", "icmp_signed", "icmp_unsigned", symbol)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    raise NotImplementedError("for kernels only")


def maximum(a: Lanes, b: Lanes) -> Lanes:
    raise NotImplementedError("for kernels only")


def _choice(symbol: str) -> Callable[..., Any]:
    compare = _comparison(symbol)
    return lambda builder, dtype, a, b: builder.select(compare(builder, dtype, a, b), a, b)


for _name, _instructions in {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", "", ""),
    "and": ("", "and_", "and_"),
    "xor": ("", "xor", "xor"),
    "lshift": ("", "shl", "shl"),
    "rshift": ("", "ashr", "lshr"),
}.items():
    _define(getattr(operator, f"__{_name}__"), _instruction(*_instructions))
    _define(getattr(operator, f"__i{_name}__"), _instruction(*_instructions))
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define(getattr(operator, _name), _comparison(_symbol), types.boolean)
_define(minimum, _choice("<"))
_define(maximum, _choice(">"))


@intrinsic
def splat(typing: Any, scalar: Any, like: Any) -> Any:
    """`scalar` in as many lanes as `like`, a vector or the first of `LANES` columns, has."""
    dtype = types.unliteral(scalar)
    like, lanes = _columns(like)
    signature = Vector(dtype, lanes)(dtype, like)
    return signature, lambda _, builder, __, args: _repeat(builder, args[0], lanes)


@intrinsic(prefer_literal=True)
def lane_numbers(typing: Any, count: Any) -> Any:
    """0, 1, 2 and so on, as int32. `count` is a constant."""
    return Vector(types.int32, count.literal_value)(count), lambda *_: _iota(count.literal_value)


@intrinsic
def lane_of(typing: Any, vector: Any, lane: Any) -> Any:
    signature = vector.dtype(vector, types.intp)
    return signature, lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    vector = _common(a, b)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = (_as_vector(context, builder, args[i], signature.args[i], vector) for i in (1, 2))
        return builder.select(args[0], *both)

    return vector(mask, a, b), lower


@intrinsic
def cast(typing: Any, vector: Any, target: Any) -> Any:
    """Convert between floats and signed integers of any width. Fractions are cut off."""
    source, dtype = vector.dtype, target.dtype
    if isinstance(source, types.Float) and isinstance(dtype, types.Integer):
        name = "fptosi"
    elif isinstance(source, types.Float):
        name = "fpext" if dtype.bitwidth > source.bitwidth else "fptrunc"
    elif isinstance(dtype, types.Float):
        name = "sitofp"
    elif dtype.bitwidth > source.bitwidth:
        name = "sext" if source.signed else "zext"
    else:
        name = "trunc"

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if source == dtype:
            return args[0]
        return getattr(builder, name)(args[0], context.get_value_type(signature.return_type))

    return Vector(dtype, vector.lanes)(vector, target), lower


@intrinsic
def view(typing: Any, value: Any, target: Any) -> Any:
    """The bits of a vector or a scalar, as another type of the same width."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    result = Vector(target.dtype, value.lanes) if isinstance(value, Vector) else target.dtype
    return result(value, target), lower


def _lane_by_lane(function: str) -> Any:
    def apply(typing: Any, vector: Any) -> Any:
        name = f"llvm.{function}.{vector.suffix}"
        return vector(vector), lambda _, builder, __, args: _call(
            builder, name, args[0].type, *args
        )

    return intrinsic(apply)


sqrt = _lane_by_lane("sqrt")
absolute = _lane_by_lane("fabs")
nearest_whole = _lane_by_lane("rint")


def _fold(combine: Callable[..., Any]) -> Any:
    """An intrinsic that combines a vector's lanes by halves, in the same order on every CPU."""

    def fold(typing: Any, vector: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            (value,) = args
            while (half := value.type.count // 2) > 0:
                picks = (ir.VectorType(_I32, half)(list(range(i, i + half))) for i in (0, half))
                halves = (builder.shuffle_vector(value, value, pick) for pick in picks)
                value = combine(builder, vector.dtype, *halves)
            return builder.extract_element(value, _I32(0))

        return vector.dtype(vector), lower

    return intrinsic(fold)


total = _fold(_instruction("fadd", "add", "add"))
least = _fold(_choice("<"))
greatest = _fold(_choice(">"))


@intrinsic
def popcount(typing: Any, value: Any) -> Any:
    """Set bits, in a vector or a scalar."""
    name = "llvm.ctpop." + (value.suffix if isinstance(value, Vector) else f"i{value.bitwidth}")
    return value(value), lambda _, builder, __, args: _call(builder, name, args[0].type, *args)


@helper
def lowest_bit(bits: int) -> int:
    """Its position."""
    return popcount((bits & -bits) - 1)


@intrinsic
def popcount_bytes(typing: Any, vector: Any) -> Any:
    """Each byte of an int32 vector as the count of its set bits. Most CPUs do this faster."""
    n_bytes = 4 * vector.lanes

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        as_bytes = builder.bitcast(args[0], ir.VectorType(ir.IntType(8), n_bytes))
        counts = _call(builder, f"llvm.ctpop.v{n_bytes}i8", as_bytes.type, as_bytes)
        return builder.bitcast(counts, args[0].type)

    return vector(vector), lower


@intrinsic
def mask_bits(typing: Any, mask: Any) -> Any:
    """An integer whose bit i says whether lane i is true."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, rounded once on a CPU that can."""
    name = f"llvm.fmuladd.{a.suffix}"
    return a(a, a, a), lambda _, builder, __, args: _call(builder, name, args[0].type, *args)


def _locate(
    context: Any, builder: Any, signature: Any, args: Any, touched: int | None = None
) -> tuple[Any, Any]:
    """For (array, row, first, ...): that element's address, and how many are left in its row.

    Under NUMBA_BOUNDSCHECK, the row and the `touched` columns from `first` on must exist.
    """
    kind, first = signature.args[0], args[2]
    assert kind.ndim == 2 and kind.layout == "C"
    if isinstance(signature.args[2], Vector):
        first = builder.sext(builder.extract_element(first, _I32(0)), args[1].type)
    array = context.make_array(kind)(context, builder, args[0])
    width = builder.extract_value(array.shape, 1)
    if config.BOUNDSCHECK and touched is not None:
        cgutils.do_boundscheck(context, builder, args[1], builder.extract_value(array.shape, 0))
        last_start = builder.sub(width, width.type(touched)) if touched else width.type(2**62)
        cgutils.do_boundscheck(context, builder, first, builder.add(last_start, width.type(1)))
    offset = builder.add(builder.mul(args[1], width), first)
    return builder.gep(array.data, [offset]), builder.sub(width, first)


def _access(
    builder: Any, lanes: int, left: Any, whole: Callable[[], Any], lane: Callable[[Any], Any]
) -> None:
    """Emit one vector access, or, at the end of a row, one for each lane that exists."""
    fits = builder.icmp_signed(">=", left, left.type(lanes))
    with builder.if_else(fits, likely=True) as (then, otherwise):
        with then:
            whole()
        with otherwise:
            limit = _repeat(builder, builder.trunc(left, _I32), lanes)
            lane(builder.icmp_signed("<", _iota(lanes), limit))


def _columns(columns: Any) -> tuple[Any, int]:
    """The type in which to pass `columns`, and how many they are."""
    return (columns, columns.lanes) if isinstance(columns, Vector) else (types.intp, LANES)


def _load(array: Any, columns: Any, stays_in_row: bool) -> Any:
    all_exist = isinstance(columns, Vector)
    columns, lanes = _columns(columns)
    vector = Vector(array.dtype, lanes)
    touched = lanes if all_exist and stays_in_row else 0

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, left = _locate(context, builder, signature, args, touched)
        kind = context.get_value_type(vector)
        address = builder.bitcast(address, kind.as_pointer())
        if all_exist:
            return builder.load(address, align=1)
        out = cgutils.alloca_once(builder, kind)
        name = f"llvm.masked.load.{vector.suffix}.p0"

        def whole() -> None:
            builder.store(builder.load(address, align=1), out)

        def masked(mask: Any) -> None:
            builder.store(_call(builder, name, kind, address, _I32(1), mask, kind(None)), out)

        _access(builder, lanes, left, whole, masked)
        return builder.load(out)

    return vector(array, types.intp, columns), lower


@intrinsic
def load(typing: Any, array: Any, row: Any, columns: Any) -> Any:
    """`array[row, columns]`, for consecutive columns: a vector of them, or the first of `LANES`.

    Given the first, lanes past the end of the row are 0. A vector of columns must all exist: on a
    CPU without masks, the end of a row is slow to compile.
    """
    return _load(array, columns, stays_in_row=True)


@intrinsic
def load_past_end(typing: Any, array: Any, row: Any, columns: Any) -> Any:
    """The same, for a vector of columns that may run on past the row. That memory must exist."""
    return _load(array, columns, stays_in_row=False)


def _store(array: Any, columns: Any, all_exist: bool) -> Any:
    columns, lanes = _columns(columns)
    vector = Vector(array.dtype, lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, left = _locate(context, builder, signature, args, lanes if all_exist else 0)
        address = builder.bitcast(address, args[3].type.as_pointer())
        name = f"llvm.masked.store.{vector.suffix}.p0"

        def whole() -> None:
            builder.store(args[3], address, align=1)

        def masked(mask: Any) -> None:
            _call(builder, name, ir.VoidType(), args[3], address, _I32(1), mask)

        if all_exist:
            whole()
        else:
            _access(builder, lanes, left, whole, masked)
        return context.get_dummy_value()

    return types.void(array, types.intp, columns, vector), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, columns: Any, vector: Any) -> Any:
    """`array[row, columns] = vector`, with `columns` as for `load`."""
    return _store(array, columns, all_exist=isinstance(columns, Vector))


@intrinsic
def store_some(typing: Any, array: Any, row: Any, columns: Any, vector: Any) -> Any:
    """The same, for a vector of columns that may pass the end of the row."""
    return _store(array, columns, all_exist=False)


def cpu_has(feature: str) -> bool:
    """Of the processor that numba compiles for."""
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    return f"+{feature}" in features.split(",")


def _store_by_table(builder: Any, address: Any, values: Any, chosen: Any) -> None:
    """Eight lanes at a time. For each of their 256 masks, a table has the chosen lanes first."""
    eight, row = ir.VectorType(_I32, 8), ir.VectorType(ir.IntType(8), 8)
    is_chosen = (np.arange(256)[:, None] >> np.arange(8)) & 1
    orders = np.argsort(1 - is_chosen, kind="stable")
    content = ir.ArrayType(row, 256)([row(order) for order in orders.tolist()])
    table = cgutils.global_constant(builder, builder.module.get_unique_name("orders"), content)
    for first in range(0, LANES, 8):
        picks = eight(list(range(first, first + 8)))
        half, mask = (builder.shuffle_vector(one, one, picks) for one in (values, chosen))
        bits = builder.zext(builder.bitcast(mask, ir.IntType(8)), _I32)
        order = builder.zext(builder.load(builder.gep(table, [_I32(0), bits])), eight)
        closed_up = _call(builder, "llvm.x86.avx2.permd", eight, half, order)
        builder.store(closed_up, builder.bitcast(address, eight.as_pointer()), align=1)
        address = builder.gep(address, [builder.ctpop(bits)])


@intrinsic
def store_chosen(typing: Any, array: Any, row: Any, first: Any, vector: Any, mask: Any) -> Any:
    """Write the lanes where `mask` is true, closed up. Up to `LANES` elements may be overwritten.

    Not `llvm.experimental.vector.compress`: LLVM 22 compiles that wrongly for SVE.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, _ = _locate(context, builder, signature, args, LANES)
        values, chosen = args[3:]
        if cpu_has("avx512f"):
            name = f"llvm.x86.avx512.mask.compress.{vector.suffix}"
            closed_up = _call(builder, name, values.type, values, values.type(None), chosen)
            builder.store(closed_up, builder.bitcast(address, values.type.as_pointer()), align=1)
        elif cpu_has("avx2"):
            _store_by_table(builder, address, values, chosen)
        else:  # every lane is written, but only a chosen one moves the address on
            for lane in map(_I32, range(vector.lanes)):
                builder.store(builder.extract_element(values, lane), address)
                step = builder.zext(builder.extract_element(chosen, lane), _I32)
                address = builder.gep(address, [step])
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp, vector, mask), lower


def _check_offsets(context: Any, builder: Any, signature: Any, args: Any, left: Any) -> None:
    """Every element of a gather lies inside the array."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    next_row = builder.add(args[1], left.type(1))
    start = builder.sub(builder.mul(next_row, builder.extract_value(array.shape, 1)), left)
    for lane in range(args[3].type.count):
        offset = builder.sext(builder.extract_element(args[3], _I32(lane)), left.type)
        cgutils.do_boundscheck(context, builder, builder.add(start, offset), array.nitems)


@intrinsic
def gather(typing: Any, array: Any, row: Any, first: Any, offsets: Any) -> Any:
    """The elements that lie `offsets` after `array[row, first]`, in C order."""
    lanes = offsets.lanes
    vector = Vector(array.dtype, offsets.lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, left = _locate(context, builder, signature, args, 0)
        if config.BOUNDSCHECK:
            _check_offsets(context, builder, signature, args, left)
        kind = context.get_value_type(vector)
        addresses = builder.gep(address, [args[3]], source_etype=kind.element)
        addresses.type = ir.VectorType(address.type, lanes)  # llvmlite infers a single pointer
        name = f"llvm.masked.gather.{vector.suffix}.v{lanes}p0"
        every = _repeat(builder, ir.IntType(1)(1), lanes)
        return _call(builder, name, kind, addresses, _I32(1), every, kind(None))

    return vector(array, types.intp, types.intp, offsets), lower


@intrinsic
def transpose(typing: Any, tile: Any) -> Any:
    """Of an array (LANES, LANES), in place. Several times faster than gathering its columns."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(Vector(tile.dtype))
        start = context.make_array(tile)(context, builder, args[0]).data
        start = builder.bitcast(start, kind.as_pointer())
        addresses = [builder.gep(start, [_I32(i)]) for i in range(LANES)]
        rows = [builder.load(address, align=1) for address in addresses]
        # Each round swaps one bit of the row's number with that bit of the column's.
        columns = np.arange(LANES)
        for bit in (1, 2, 4, 8):
            upper = np.where(columns & bit, LANES + columns - bit, columns)
            picks = [ir.VectorType(_I32, LANES)(one.tolist()) for one in (upper, upper + bit)]
            for i in np.flatnonzero(columns & bit == 0):
                pair = rows[i], rows[i + bit]
                rows[i], rows[i + bit] = (builder.shuffle_vector(*pair, pick) for pick in picks)
        for row, address in zip(rows, addresses, strict=True):
            builder.store(row, address, align=1)
        return context.get_dummy_value()

    return types.void(tile), lower


@intrinsic
def prefetch(typing: Any, array: Any, row: Any, first: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_locate(context, builder, signature, args)[0], cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp), lower


def empty_tile() -> np.ndarray:
    """Scratch for `transpose`."""
    return np.empty((LANES, LANES), np.float32)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    if shape[-1] == 1:  # one series is not read in vectors, and must not wait
        return np.empty(shape, dtype)
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)
