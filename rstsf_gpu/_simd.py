"""A vector of 16 numbers as a numba value. LLVM maps it to whatever registers the CPU has.

numba's own loop vectoriser keeps accumulators in memory and tests for aliasing before every
short loop, which made the kernels about three times slower than they are with this.

Operators work lane by lane, and a scalar operand takes the vector's element type.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_I32 = ir.IntType(32)
_IOTA = ir.Constant(ir.VectorType(_I32, LANES), list(range(LANES)))

Lanes = Any  # for annotations


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(_IOTA.type, None))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    if isinstance(kind, Vector):
        return value
    return _repeat(builder, context.cast(builder, value, kind, dtype))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _element(*kinds: Any) -> Any:
    """The one element type of the vectors among `kinds`, or None."""
    found = {kind.dtype for kind in kinds if isinstance(kind, Vector)}
    return found.pop() if len(found) == 1 else None


def _define(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    @type_callable(function)
    def infer(context: Any) -> Any:
        return lambda a, b: Vector(result or dtype) if (dtype := _element(a, b)) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        dtype = _element(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, dtype, *(_as_vector(context, builder, *pair, dtype) for pair in pairs))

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
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), types.boolean)
_define(minimum, _choice("<"))
_define(maximum, _choice(">"))


@intrinsic
def splat(typing: Any, scalar: Any) -> Any:
    """`scalar` in every lane."""
    dtype = types.unliteral(scalar)
    return Vector(dtype)(dtype), lambda context, builder, signature, args: _repeat(builder, args[0])


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0 to 15, as int32."""
    return Vector(types.int32)(), lambda *_: _IOTA


@intrinsic
def first_lane(typing: Any, vector: Any) -> Any:
    return vector.dtype(vector), lambda _, builder, __, args: builder.extract_element(
        *args, _I32(0)
    )


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    dtype = _element(a, b)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = (_as_vector(context, builder, args[i], signature.args[i], dtype) for i in (1, 2))
        return builder.select(args[0], *both)

    return Vector(dtype)(mask, a, b), lower


@intrinsic
def cast(typing: Any, vector: Any, target: Any) -> Any:
    """Convert between float types, from signed integers to floats, or to narrower integers."""
    source, dtype = vector.dtype, target.dtype
    if isinstance(source, types.Float):
        name = "fpext" if dtype.bitwidth > source.bitwidth else "fptrunc"
    else:
        name = "sitofp" if isinstance(dtype, types.Float) else "trunc"

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, name)(args[0], context.get_value_type(signature.return_type))

    return Vector(dtype)(vector, target), lower


@intrinsic
def view(typing: Any, value: Any, target: Any) -> Any:
    """The bits of a vector or a scalar, as another type of the same width."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(signature.return_type))

    return (Vector(target.dtype) if isinstance(value, Vector) else target.dtype)(
        value, target
    ), lower


def _suffix(dtype: Any) -> str:
    return f"v{LANES}{'f' if isinstance(dtype, types.Float) else 'i'}{dtype.bitwidth}"


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.{_suffix(vector.dtype)}"
    return vector(vector), lambda _, builder, __, args: _call(builder, name, args[0].type, *args)


@intrinsic
def popcount(typing: Any, value: Any) -> Any:
    """Set bits, in a vector or a scalar."""
    name = "llvm.ctpop." + (
        _suffix(value.dtype) if isinstance(value, Vector) else f"i{value.bitwidth}"
    )
    return value(value), lambda _, builder, __, args: _call(builder, name, args[0].type, *args)


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """For (array, row, first, ...): that element's address, and how many are left in its row."""
    kind = signature.args[0]
    assert kind.ndim == 2 and kind.layout == "C"
    array = context.make_array(kind)(context, builder, args[0])
    width = builder.extract_value(array.shape, 1)
    offset = builder.add(builder.mul(args[1], width), args[2])
    return builder.gep(array.data, [offset]), builder.sub(width, args[2])


def _access(builder: Any, left: Any, whole: Callable[[], Any], lane: Callable[[Any], Any]) -> None:
    """Emit one vector access, or, at the end of a row, one for each lane that exists."""
    fits = builder.icmp_signed(">=", left, left.type(LANES))
    with builder.if_else(fits, likely=True) as (then, otherwise):
        with then:
            whole()
        with otherwise:
            lane(builder.icmp_signed("<", _IOTA, _repeat(builder, builder.trunc(left, _I32))))


@intrinsic
def load(typing: Any, array: Any, row: Any, first: Any) -> Any:
    """`array[row, first : first + LANES]`; lanes past the end of the row are 0."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, left = _locate(context, builder, signature, args)
        kind = context.get_value_type(signature.return_type)
        address, out = (
            builder.bitcast(address, kind.as_pointer()),
            cgutils.alloca_once(builder, kind),
        )
        name = f"llvm.masked.load.{_suffix(array.dtype)}.p0"

        def masked(mask: Any) -> None:
            builder.store(_call(builder, name, kind, address, _I32(4), mask, kind(None)), out)

        _access(builder, left, lambda: builder.store(builder.load(address, align=4), out), masked)
        return builder.load(out)

    return Vector(array.dtype)(array, types.intp, types.intp), lower


@intrinsic
def store(typing: Any, array: Any, row: Any, first: Any, vector: Any) -> Any:
    """`array[row, first : first + LANES] = vector`, up to the end of the row."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, left = _locate(context, builder, signature, args)
        address = builder.bitcast(address, args[3].type.as_pointer())
        name = f"llvm.masked.store.{_suffix(array.dtype)}.p0"

        def masked(mask: Any) -> None:
            _call(builder, name, ir.VoidType(), args[3], address, _I32(4), mask)

        _access(builder, left, lambda: builder.store(args[3], address, align=4), masked)
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp, Vector(array.dtype)), lower


@intrinsic
def gather(typing: Any, array: Any, row: Any, first: Any, offsets: Any) -> Any:
    """The elements that lie int32 `offsets` after `array[row, first]`, in C order."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, _ = _locate(context, builder, signature, args)
        kind, wide = context.get_value_type(signature.return_type), ir.IntType(64)
        steps = builder.sext(args[3], ir.VectorType(wide, LANES))
        steps = builder.mul(steps, _repeat(builder, wide(array.dtype.bitwidth // 8)))
        numbers = builder.add(_repeat(builder, builder.ptrtoint(address, wide)), steps)
        addresses = builder.inttoptr(numbers, ir.VectorType(address.type, LANES))
        name, every = f"llvm.masked.gather.{_suffix(array.dtype)}.v{LANES}p0", ir.IntType(1)(1)
        return _call(builder, name, kind, addresses, _I32(4), _repeat(builder, every), kind(None))

    return Vector(array.dtype)(array, types.intp, types.intp, Vector(types.int32)), lower


@intrinsic
def prefetch(typing: Any, array: Any, row: Any, first: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_locate(context, builder, signature, args)[0], cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp), lower


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)
