"""Arithmetic in LLVM, on single numbers or on vectors with a lane for each path."""

from collections.abc import Callable

from llvmlite import ir

from fishstate.compiler.vector_math import define_exp, define_log

REAL, INTEGER, INT32 = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
ADDRESS = REAL.as_pointer()
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "=="}


def is_vector(value: ir.Value) -> bool:
    return isinstance(value.type, ir.VectorType)


class Instructions:
    """Emits operations through `builder`. A value stays a single number until it meets a vector."""

    def __init__(self, builder: ir.IRBuilder, lanes: int, inline: bool) -> None:
        self.builder, self.lanes, self.inline = builder, lanes, inline
        self.wide = ir.VectorType(REAL, lanes) if lanes > 1 else REAL

    def widen(self, value: ir.Value) -> ir.Value:
        if self.lanes == 1 or is_vector(value):
            return value
        blank = ir.VectorType(value.type, 1)(ir.Undefined)
        single = self.builder.insert_element(blank, value, INT32(0))
        return self.builder.shuffle_vector(single, blank, ir.VectorType(INT32, self.lanes)(None))

    def operate(self, op: str, *args: ir.Value) -> ir.Value:
        b = self.builder
        if op == "mean":
            return b.fmul(self.total(args[0]), REAL(1 / self.lanes)) if is_vector(args[0]) else args[0]
        if any(map(is_vector, args)):
            args = tuple(map(self.widen, args))
        kind = args[0].type
        if op in _ARITHMETIC:
            return getattr(b, _ARITHMETIC[op])(*args, flags=("contract",))
        if op in _COMPARISONS:
            return b.uitofp(b.fcmp_ordered(_COMPARISONS[op], *args), kind)
        if op == "where":
            return b.select(b.fcmp_unordered("!=", args[0], kind(None)), *args[1:])
        if op in ("exp", "log") and is_vector(args[0]):
            return self.call(f"vector_{op}", kind, args, define_exp if op == "exp" else define_log)
        return self.call(f"llvm.{op}.{f'v{self.lanes}' if is_vector(args[0]) else ''}f64", kind, args)

    def total(self, value: ir.Value) -> ir.Value:
        """The sum over the lanes, by halves."""
        b, value, count = self.builder, self.widen(value), self.lanes
        while count > 1:
            count //= 2
            masks = (ir.VectorType(INT32, count)(list(range(at, at + count))) for at in (0, count))
            value = b.fadd(*(b.shuffle_vector(value, value, mask) for mask in masks))
        return b.extract_element(value, INT32(0)) if is_vector(value) else value

    def position(self, index: ir.Value, size: ir.Value) -> ir.Value:
        """A real index as an integer below `size`. Not even NaN can take a lookup out of its table."""
        b = self.builder
        top, zero = b.sitofp(b.sub(size, INTEGER(1)), REAL), index.type(None)
        top = self.widen(top) if is_vector(index) else top
        index = b.select(b.fcmp_ordered("<", index, top), index, top)
        index = b.select(b.fcmp_ordered(">", index, zero), index, zero)
        return b.fptosi(index, ir.VectorType(INT32, self.lanes) if is_vector(index) else INT32)

    def gather(self, base: ir.Value, positions: ir.Value, by_lane: bool) -> ir.Value:
        """Each lane's entry of a table, which is shared or has a lane for each path."""

        def define(function: ir.Function) -> None:
            b, result = ir.IRBuilder(function.append_basic_block()), self.wide(None)
            for lane in map(INT32, range(self.lanes)):
                at = b.extract_element(function.args[1], lane)
                at = b.add(b.mul(at, INT32(self.lanes)), lane) if by_lane else at
                result = b.insert_element(result, b.load(b.gep(function.args[0], [at])), lane)
            b.ret(result)

        return self.call(f"gather_{by_lane}", self.wide, (base, positions), define)

    def scatter_add(self, base: ir.Value, positions: ir.Value, values: ir.Value) -> None:
        def define(function: ir.Function) -> None:
            b = ir.IRBuilder(function.append_basic_block())
            for lane in map(INT32, range(self.lanes)):
                entry = b.gep(function.args[0], [b.extract_element(function.args[1], lane)])
                b.store(b.fadd(b.load(entry), b.extract_element(function.args[2], lane)), entry)
            b.ret_void()

        self.call("scatter_add", ir.VoidType(), (base, positions, self.widen(values)), define)

    def call(
        self,
        name: str,
        result: ir.Type,
        args: tuple[ir.Value, ...],
        define: Callable[[ir.Function], None] | None = None,
    ) -> ir.Value:
        """Call a function: an external one, or one of ours that `define` writes on first use."""
        module = self.builder.module
        if name not in module.globals:
            function = ir.Function(module, ir.FunctionType(result, [arg.type for arg in args]), name)
            if define is not None:
                function.linkage = "internal"
                function.attributes.add("alwaysinline" if self.inline and "vector" in name else "noinline")
                define(function)
        return self.builder.call(module.globals[name], args)
