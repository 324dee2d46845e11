"""A thin layer over llvmlite, so that code which writes machine code reads like arithmetic."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir

REAL, INT, BOOL, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.PointerType()
WIDTH = 8
VECTOR = ir.VectorType(REAL, WIDTH)

_ARITHMETIC = {
    "+": ("fadd", "add"),
    "-": ("fsub", "sub"),
    "*": ("fmul", "mul"),
    "/": ("fdiv", "sdiv"),
    "&": ("", "and_"),
    "|": ("", "or_"),
    "^": ("", "xor"),
    ">>": ("", "lshr"),
    "<<": ("", "shl"),
}


def _operator(symbol: str, reflected: bool = False) -> Callable[[Val, Operand], Val]:
    def apply(self: Val, other: Operand) -> Val:
        code, kind = self.code, self.raw.type
        a, b = self.raw, code.constant(other, kind).raw
        a, b = (b, a) if reflected else (a, b)
        whole = isinstance(kind, ir.IntType)
        if symbol in _ARITHMETIC:
            return Val(code, getattr(code.builder, _ARITHMETIC[symbol][whole])(a, b))
        if whole:
            return Val(code, code.builder.icmp_signed(symbol, a, b))
        return Val(code, code.builder.fcmp_ordered(symbol, a, b))

    return apply


class Val:
    """A value in the function being written. Comparisons with NaN are false."""

    def __init__(self, code: Code, raw: Any) -> None:
        self.code, self.raw = code, raw

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", True)
    __and__, __or__, __xor__ = _operator("&"), _operator("|"), _operator("^")
    __rshift__, __lshift__ = _operator(">>"), _operator("<<")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    equals = _operator("==")

    def __invert__(self) -> Val:
        return Val(self.code, self.code.builder.not_(self.raw))

    def __abs__(self) -> Val:
        return self.code.call("llvm.fabs.f64", self)

    def real(self) -> Val:
        if self.raw.type == REAL:
            return self
        convert = self.code.builder.uitofp if self.raw.type == BOOL else self.code.builder.sitofp
        return Val(self.code, convert(self.raw, REAL))

    def whole(self, kind: Any = INT) -> Val:
        """As an integer, rounded toward zero."""
        convert = self.code.builder.fptosi if self.raw.type == REAL else self.code.builder.zext
        return Val(self.code, convert(self.raw, kind))

    def truth(self) -> Val:
        return self if self.raw.type == BOOL else ~self.equals(0)

    def bits(self, kind: Any = INT) -> Val:
        """The same bits as another type."""
        return Val(self.code, self.code.builder.bitcast(self.raw, kind))

    def select(self, then: Operand, otherwise: Operand) -> Val:
        kind = next((v.raw.type for v in (then, otherwise) if isinstance(v, Val)), REAL)
        a, b = (self.code.constant(v, kind).raw for v in (then, otherwise))
        return Val(self.code, self.code.builder.select(self.raw, a, b))

    def at_least(self, floor: Operand) -> Val:
        return (self < floor).select(floor, self)

    def at_most(self, ceiling: Operand) -> Val:
        return (self > ceiling).select(ceiling, self)

    def spread(self) -> Val:
        """A vector with this value in every lane."""
        builder, lane = self.code.builder, ir.IntType(32)
        one = builder.insert_element(VECTOR(ir.Undefined), self.raw, lane(0))
        return Val(self.code, builder.shuffle_vector(one, one, ir.VectorType(lane, WIDTH)(None)))

    def mask(self, kind: Any = INT) -> Val:
        """A vector of conditions as the low bits of an integer."""
        return self.bits(ir.IntType(WIDTH)).whole(kind)

    def cell(self, index: Operand, kind: Any = REAL) -> Cell:
        """The place `index` eight-byte steps on from this pointer."""
        step = self.code.constant(index, INT).raw
        address = self.code.builder.gep(self.raw, [step], inbounds=True, source_etype=REAL)
        return Cell(self.code, address, kind)


Operand: TypeAlias = Val | float


class Cell:
    """A place in memory."""

    def __init__(self, code: Code, address: Any, kind: Any) -> None:
        self.code, self.address, self.kind = code, address, kind

    def get(self) -> Val:
        return Val(self.code, self.code.builder.load(self.address, typ=self.kind, align=8))

    def set(self, value: Operand) -> None:
        self.code.builder.store(self.code.constant(value, self.kind).raw, self.address, align=8)

    def add(self, value: Operand) -> None:
        self.set(self.get() + value)

    def pointer(self) -> Val:
        return Val(self.code, self.address)


class Code:
    """One function. Its pointer arguments must not overlap."""

    def __init__(
        self, module: Any, name: str, args: Sequence[Any], result: Any = None, public: bool = False
    ) -> None:
        signature = ir.FunctionType(ir.VoidType() if result is None else result, args)
        self.function = ir.Function(module, signature, module.get_unique_name(name))
        self.function.linkage = "" if public else "internal"
        self.function.attributes.add("nounwind")
        for arg in self.function.args:
            if arg.type == POINTER:
                arg.add_attribute("noalias")
        self.args = [Val(self, arg) for arg in self.function.args]
        self._top = ir.IRBuilder(self.function.append_basic_block())
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self._top.position_before(self._top.branch(self.builder.block))

    def constant(self, value: Operand, kind: Any = REAL) -> Val:
        if isinstance(value, Val):
            return value
        if kind == VECTOR:
            return Val(self, VECTOR([float(value)] * WIDTH))
        return Val(self, kind(float(value) if kind == REAL else int(value)))

    def local(self, initial: Operand, kind: Any = REAL) -> Cell:
        kind = initial.raw.type if isinstance(initial, Val) else kind
        cell = Cell(self, self._top.alloca(kind), kind)
        cell.set(initial)
        return cell

    def call(self, callee: Code | str, *args: Operand, result: Any = REAL) -> Val:
        """Call another function of ours or, by name, one from outside."""
        if isinstance(callee, Code):
            function = callee.function
        else:
            kinds = [self.constant(arg).raw.type for arg in args]
            module = self.function.module
            function = module.globals.get(callee)
            function = function or ir.Function(module, ir.FunctionType(result, kinds), callee)
        values = [self.constant(a, p.type).raw for a, p in zip(args, function.args, strict=True)]
        return Val(self, self.builder.call(function, values))

    def give(self, value: Operand | None = None) -> None:
        """Return from the function."""
        if value is None:
            self.builder.ret_void()
        else:
            self.builder.ret(self.constant(value, self.function.return_value.type).raw)

    def when(self, test: Val, likely: bool | None = None) -> Any:
        return self.builder.if_then(test.raw, likely)

    def either(self, test: Val) -> Any:
        """Gives two blocks to enter: for when the test holds, and for when it does not."""
        return self.builder.if_else(test.raw)

    @contextmanager
    def loop(self) -> Iterator[Callable[[Val], None]]:
        """Repeat the block. It is given a function that leaves the loop if a test holds."""
        start, end = (self.function.append_basic_block() for _ in range(2))

        def leave_if(test: Val) -> None:
            rest = self.function.append_basic_block()
            self.builder.cbranch(test.raw, end, rest)
            self.builder.position_at_end(rest)

        self.builder.branch(start)
        self.builder.position_at_end(start)
        yield leave_if
        self.builder.branch(start)
        self.builder.position_at_end(end)

    @contextmanager
    def count(self, start: Operand, stop: Operand, step: int = 1) -> Iterator[Val]:
        counter = self.local(start, INT)
        with self.loop() as leave_if:
            i = counter.get()
            leave_if(i >= stop)
            yield i
            counter.set(i + step)

    def switch(self, value: Val, cases: Sequence[Callable[[], None]]) -> None:
        """Run the case with this index."""
        blocks = [self.function.append_basic_block() for _ in range(len(cases) + 2)]
        *starts, impossible, end = blocks
        ir.IRBuilder(impossible).unreachable()
        table = self.builder.switch(value.raw, impossible)
        for i, (case, block) in enumerate(zip(cases, starts, strict=True)):
            table.add_case(value.raw.type(i), block)
            self.builder.position_at_end(block)
            case()
            if not self.builder.block.is_terminated:
                self.builder.branch(end)
        self.builder.position_at_end(end)


def polynomial(x: Val, coefficients: Sequence[float]) -> Val:
    """Estrin's scheme, whose steps mostly do not wait for each other."""
    terms = [x.code.constant(c) for c in coefficients]
    while len(terms) > 1:
        pairs = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]
