"""Explicit SIMD for numba, which does not vectorise ``exp``, ``log`` or short inner loops by itself.

A kernel gets a vector type with the usual operators, and pointers to vectors. A function marked ``@lanewise`` is
run once, at compile time, on ``Traced`` values whose operators emit LLVM instructions: its Python loops unroll and
it is always inlined. LLVM maps the vectors to whatever the processor has.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import models, register_model

from ldta_lightning.inference.kernels import elementary
from ldta_lightning.inference.records import LANES

_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype} x {lanes})")


class Pointer(types.Type):
    """Memory seen as consecutive scalars or vectors. It is unchecked, and does not keep its array alive."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"Pointer({item})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.item).get_value_type().as_pointer())


def _arithmetic(instruction: str, swap: bool = False) -> Callable[["Traced", Any], "Traced"]:
    def method(self: "Traced", other: Any) -> "Traced":
        if not isinstance(self.kind, Vector):
            self = other.like(self)
        if swap:
            left = self.like(other)
            right = self
        else:
            left = self
            right = self.like(other)
        return self.new(getattr(self.builder, instruction)(left.value, right.value, flags=["contract"]))

    return method


class Traced:
    """A value of the kernel that is being compiled. Its methods are named as a torch tensor's are."""

    def __init__(self, builder: Any, value: Any, kind: Any) -> None:
        self.builder = builder
        self.value = value
        self.kind = kind

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__ = _arithmetic("fsub")
    __rsub__ = _arithmetic("fsub", swap=True)
    __truediv__ = _arithmetic("fdiv")
    __rtruediv__ = _arithmetic("fdiv", swap=True)

    def new(self, value: Any, kind: Any = None) -> "Traced":
        return Traced(self.builder, value, kind or self.kind)

    def cast(self, kind: Any) -> Any:
        return cpu_target.target_context.cast(self.builder, self.value, self.kind, kind)

    def like(self, other: Any) -> "Traced":
        """Return a number, scalar or vector as a vector of this one's type."""
        if not isinstance(other, Traced):
            return self.new(ir.Constant(self.value.type, [float(other)] * self.kind.lanes))
        if isinstance(other.kind, Vector):
            return other
        first = self.builder.insert_element(self.value.type(None), other.cast(self.kind.dtype), _INT32(0))
        return self.new(first).shuffle(self, [0] * self.kind.lanes)

    def to(self, dtype: Any) -> "Traced":
        """This vector of signed integers as floats, or the other way round."""
        kind = Vector(dtype, self.kind.lanes)
        if isinstance(dtype, types.Float):
            convert = self.builder.sitofp
        else:
            convert = self.builder.fptosi
        return self.new(convert(self.value, cpu_target.target_context.get_value_type(kind)), kind)

    def double(self) -> "Traced":
        if self.element_size() == 8:
            return self
        return self.new(self.builder.fpext(self.value, ir.VectorType(ir.DoubleType(), LANES)), Vector(types.float64))

    def element_size(self) -> int:
        return int(self.kind.dtype.bitwidth // 8)

    def shuffle(self, other: "Traced", lanes: list[int]) -> "Traced":
        """Pick lanes from this vector followed by the other."""
        picked = self.builder.shuffle_vector(self.value, other.value, ir.VectorType(_INT32, len(lanes))(lanes))
        return self.new(picked, Vector(self.kind.dtype, len(lanes)))

    def lane(self, index: int) -> "Traced":
        return self.new(self.builder.extract_element(self.value, _INT32(index)), self.kind.dtype)

    def _choose(self, comparison: str, other: Any, then: Any, otherwise: Any) -> "Traced":
        holds = self.builder.fcmp_ordered(comparison, self.value, self.like(other).value)
        return self.new(self.builder.select(holds, self.like(then).value, self.like(otherwise).value))

    def if_above(self, bound: Any, then: Any, otherwise: Any) -> "Traced":
        return self._choose(">", bound, then, otherwise)

    def if_equal(self, other: Any, then: Any, otherwise: Any) -> "Traced":
        return self._choose("==", other, then, otherwise)

    def maximum(self, other: Any) -> "Traced":
        return self.if_above(other, self, other)

    def minimum(self, other: Any) -> "Traced":
        return self.like(other).if_above(self, self, other)

    def reciprocal(self) -> "Traced":
        return self.like(1) / self

    def abs(self) -> "Traced":
        return self.bits("and_", (1 << (8 * self.element_size() - 1)) - 1)

    def floor(self) -> "Traced":
        """This holds for numbers that are not negative, and are under 2^31."""
        return self.to(types.int32).to(self.kind.dtype)

    def bits(self, instruction: str, other: "int | Traced") -> "Traced":
        """Apply an integer instruction to the lanes' bit patterns."""
        words = ir.VectorType(ir.IntType(8 * self.element_size()), LANES)
        if isinstance(other, int):
            operand = words([other] * LANES)
        else:
            operand = self.builder.bitcast(other.value, words)
        result = getattr(self.builder, instruction)(self.builder.bitcast(self.value, words), operand)
        return self.new(self.builder.bitcast(result, self.value.type))

    def log(self) -> "Traced":
        return cast(Traced, elementary.log(self))

    def log1p(self) -> "Traced":
        return cast(Traced, elementary.log1p(self))

    def at(self, index: "int | Traced") -> "Traced":
        """This pointer, moved on by ``index`` items."""
        if isinstance(index, int):
            offset = _INT32(index)
        else:
            offset = index.cast(types.intp)
        return self.new(self.builder.gep(self.value, [offset], inbounds=True))

    def __getitem__(self, index: "int | Traced") -> "Traced":
        return self.new(self.builder.load(self.at(index).value, align=1), self.kind.item)

    def __setitem__(self, index: "int | Traced", item: "Traced") -> None:
        self.builder.store(item.cast(self.kind.item), self.at(index).value, align=1)

    def prefetch(self) -> None:
        """Start to bring what this points at into the second-level cache."""
        pointer = self.builder.bitcast(self.value, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        self.builder.call(function, [pointer, _INT32(0), _INT32(2), _INT32(1)])

    def take_a_number(self) -> "Traced":
        """Add one to the integer that this points at, and give what it was. No two threads get the same."""
        one = self.value.type.pointee(1)
        return self.new(self.builder.atomic_rmw("add", self.value, one, "monotonic"), self.kind.item)

    def register(self) -> "Traced":
        """Return a pointer to a copy of this value that a loop can change. LLVM keeps it in a register."""
        return self.new(cgutils.alloca_once_value(self.builder, self.value), Pointer(self.kind))

    def steps(self, step: int) -> Iterator["Traced"]:
        """Make the body of a Python ``for`` into a loop of the kernel, from 0 up to this number."""
        stop = self.cast(types.intp)
        with cgutils.for_range_slice(self.builder, stop.type(0), stop, stop.type(step)) as (index, _):
            yield self.new(index, types.intp)

    def cases(self, numbers: range) -> Iterator[int]:
        """Compile the body of a Python ``for`` once for each number; the one that this value equals is run."""
        after = self.builder.append_basic_block()
        switch = self.builder.switch(self.value, after)
        for number in numbers:
            block = self.builder.append_basic_block()
            switch.add_case(number, block)
            self.builder.position_at_end(block)
            yield number
            self.builder.branch(after)
        self.builder.position_at_end(after)

    def pointer_to(self, item: Any) -> "Traced":
        target = cpu_target.target_context.get_value_type(Pointer(item))
        return self.new(self.builder.bitcast(self.value, target), Pointer(item))


def _wrap(builder: Any, value: Any, kind: Any) -> Any:
    if hasattr(kind, "types"):
        return [_wrap(builder, builder.extract_value(value, i), item) for i, item in enumerate(kind.types)]
    if isinstance(kind, types.Array):
        context = cpu_target.target_context
        return Traced(builder, context.make_array(kind)(context, builder, value).data, Pointer(kind.dtype))
    return Traced(builder, value, kind)


def _trace(function: Callable[..., Any], builder: Any, values: Any, kinds: Any) -> tuple[Any, Any]:
    """Emit a function's instructions, and give its result with that result's numba type."""
    result = function(*(_wrap(builder, value, kind) for value, kind in zip(values, kinds, strict=True)))
    if result is None:
        return cpu_target.target_context.get_dummy_value(), types.none
    if isinstance(result, Traced):
        return result.value, result.kind
    return cgutils.pack_array(builder, [item.value for item in result]), types.UniTuple(result[0].kind, len(result))


def _register(key: Any, function: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    """Teach numba that a call of ``key`` on arguments that match a pattern is ``function``, traced."""

    class Template(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            if patterns and not any(len(p) == len(kinds) and all(map(isinstance, kinds, p)) for p in patterns):
                return None
            kinds = [types.unliteral(kind) for kind in kinds]
            arguments = [cpu_target.target_context.get_value_type(kind) for kind in kinds]
            rehearsal = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), arguments), "rehearsal")
            builder = ir.IRBuilder(rehearsal.append_basic_block())
            return signature(_trace(function, builder, rehearsal.args, kinds)[1], *kinds)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _trace(function, builder, values, call.args)[0]

    infer_global(key, types.Function(type(f"Lanewise_{key.__name__}", (Template,), {"key": key})))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(key, *pattern)(lower)


def lanewise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a function of ``Traced`` values, or lists of them, callable from a kernel."""
    _register(function, function)
    return function


for _name in ("add", "sub", "mul", "truediv"):
    for _key in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _register(_key, getattr(operator, _name), (Vector, Vector), (Vector, types.Number), (types.Number, Vector))
_register(operator.getitem, Traced.__getitem__, (Pointer, types.Integer))
_register(
    operator.setitem, Traced.__setitem__, (Pointer, types.Integer, Vector), (Pointer, types.Integer, types.Number)
)
