"""A plan as one LLVM function, with the signature that nutpie expects of a log density:

    int64 run(int64 size, double *point, double *gradient, double *value, int64 *context)

The context holds the number of rows, the first and one past the last group of paths to run, how many groups
share a point, and then the address of each input and output. Arrays by path have the shape (groups, rows,
columns, lanes). Each group writes its own value and gradient, so sums do not depend on the number of threads.
Where every path has its own point, the points, gradients and values have a last axis for the lanes too.
The result is 0, 1 if a value or gradient is not finite, or -1 if memory ran out.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from fishstate.compiler.expression import Expr, ordered
from fishstate.compiler.instructions import ADDRESS, INTEGER, REAL, Instructions, is_vector
from fishstate.compiler.plan import POINT, ROW, Plan, Stage, final

# Inlining exp and log lets their latencies overlap, but past this many registers of them it only slows compiling.
_INLINED_REGISTERS = 50


def generate(plan: Plan, register_lanes: int) -> ir.Module:
    module = ir.Module()
    signature = ir.FunctionType(INTEGER, [INTEGER, ADDRESS, ADDRESS, ADDRESS, INTEGER.as_pointer()])
    function = ir.Function(module, signature, "run")
    function.attributes.add("nounwind")
    _Generator(plan, function, register_lanes).write()
    return module


class _Generator:
    def __init__(self, plan: Plan, function: ir.Function, register_lanes: int) -> None:
        self.plan, self.function = plan, function
        self.b = ir.IRBuilder(function.append_basic_block())
        nodes = ordered(plan.expressions())
        calls = sum(n.op in ("exp", "log") for n in nodes)
        registers = calls * max(plan.lanes // register_lanes, 1)
        self.emit = Instructions(self.b, plan.lanes, inline=registers <= _INLINED_REGISTERS)
        cells = dict.fromkeys(n for n in nodes if n.op == "cell")
        kept = (cell for cell in cells if plan.blocks[cell.data[0]].role == "scratch")
        self.slots = {cell: slot for slot, cell in enumerate(kept)}
        self.known: dict[Expr, ir.Value] = {}
        self.bases: dict[int, ir.Value] = {}
        self.size = function.args[0]
        self.row = INTEGER(0)

    def write(self) -> None:
        b, plan = self.b, self.plan
        _, points, gradients, values, context = self.function.args
        settings = (b.load(b.gep(context, [INTEGER(i)])) for i in range(4))
        self.rows, first, last, sharing = settings
        status = b.alloca(INTEGER)
        b.store(INTEGER(0), status)
        # Scratch memory belongs to the call, so that threads can share one kernel.
        room = b.add(b.mul(self.rows, INTEGER(8 * len(self.slots) * plan.lanes)), INTEGER(64))
        memory = self.emit.call("malloc", ADDRESS, (room,))
        with b.if_then(b.icmp_unsigned("==", memory, ADDRESS(None)), likely=False):
            b.ret(INTEGER(-1))
        self.scratch = b.inttoptr(b.and_(b.add(b.ptrtoint(memory, INTEGER), INTEGER(63)), INTEGER(-64)), ADDRESS)

        with self.counting(first, last) as group:
            self.bases[POINT] = b.gep(points, [b.mul(b.sdiv(group, sharing), self.size)])
            self.gradient = b.gep(gradients, [b.mul(group, self.size)])
            self.locate(context, group)
            if plan.value is not None:
                with self.counting(INTEGER(0), self.size) as i:
                    b.store(REAL(0), b.gep(self.gradient, [i]))
            for stage in plan.stages:
                self.loop(stage)
            self.effects(plan.closing)
            if plan.value is not None:
                value = self.emit.total(self.value(plan.value))
                b.store(value, b.gep(values, [group]), align=8)
                self.require_finite(value, status)
                with self.counting(INTEGER(0), self.size) as i:
                    self.finish(b.gep(self.gradient, [i]), status)
        self.emit.call("free", ir.VoidType(), (memory,))
        b.ret(b.load(status))

    def finish(self, entry: ir.Value, status: ir.Value) -> None:
        b, slope = self.b, self.b.load(entry)
        self.require_finite(slope, status)
        if step := self.plan.gradient_step:
            below = self.emit.operate("floor", b.fmul(slope, REAL(1 / step)))
            b.store(b.fmul(b.fadd(below, REAL(0.5)), REAL(step)), entry)

    def require_finite(self, value: ir.Value, status: ir.Value) -> None:
        failed = self.b.fcmp_unordered("!=", self.b.fsub(value, value), REAL(0))
        self.b.store(self.b.or_(self.b.load(status), self.b.zext(failed, INTEGER)), status)

    def locate(self, context: ir.Value, group: ir.Value) -> None:
        """Find this group's part of each input and output."""
        b = self.b
        passed = (i for i, block in enumerate(self.plan.blocks) if block.role in ("input", "output"))
        for position, number in enumerate(passed, start=4):
            block = self.plan.blocks[number]
            base = b.inttoptr(b.load(b.gep(context, [INTEGER(position)])), ADDRESS)
            if block.paths:
                stride = b.mul(self.rows if block.rows else INTEGER(1), INTEGER(block.width * self.plan.lanes))
                base = b.gep(base, [b.mul(group, stride)])
            self.bases[number] = base

    @contextmanager
    def counting(self, start: ir.Value, stop: ir.Value) -> Iterator[ir.Value]:
        b, before = self.b, self.b.block
        head, body, after = (self.function.append_basic_block() for _ in range(3))
        b.branch(head)
        b.position_at_end(head)
        counter = b.phi(INTEGER)
        counter.add_incoming(start, before)
        b.cbranch(b.icmp_signed("<", counter, stop), body, after)
        b.position_at_end(body)
        yield counter
        counter.add_incoming(b.add(counter, INTEGER(1)), b.block)
        b.branch(head)
        b.position_at_end(after)

    def loop(self, stage: Stage) -> None:
        b = self.b
        for n in ordered(stage.body(), lambda n: not n.varying):
            if not n.varying:
                self.value(n)
        firsts = [self.emit.widen(self.value(first)) for _, first, _ in stage.carries]
        outside, before = dict(self.known), b.block
        with self.counting(INTEGER(0), self.rows) as counter:
            body = b.block
            b.position_at_start(counter.parent)
            carried = [b.phi(self.emit.wide) for _ in firsts]
            b.position_at_end(body)
            self.row = b.sub(b.sub(self.rows, INTEGER(1)), counter) if stage.reverse else counter
            self.known[ROW] = b.sitofp(self.row, REAL)
            self.known.update(zip((leaf for leaf, _, _ in stage.carries), carried, strict=True))
            for phi, first, (_, _, following) in zip(carried, firsts, stage.carries, strict=True):
                phi.add_incoming(first, before)
                phi.add_incoming(self.emit.widen(self.value(following)), body)
            self.effects(stage)
        self.row = INTEGER(0)
        self.known = outside | {final(leaf): phi for (leaf, _, _), phi in zip(stage.carries, carried, strict=True)}

    def effects(self, stage: Stage) -> None:
        b = self.b
        for cell, expr in stage.stores:
            if cell in self.slots or self.plan.blocks[cell.data[0]].role == "output":
                b.store(self.emit.widen(self.value(expr)), self.address(cell), align=8)
        for unknown, expr in stage.sums:
            position = self.position(unknown)
            if not is_vector(position):
                entry = b.gep(self.gradient, [position])
                b.store(b.fadd(b.load(entry, align=8), self.emit.total(self.value(expr))), entry, align=8)
            else:
                self.emit.scatter_add(self.gradient, position, self.value(expr))

    def position(self, leaf: Expr) -> ir.Value:
        """Where in its block a cell or a looked-up entry lies."""
        b = self.b
        if leaf.op == "read":
            size = self.plan.fixed_unknowns if leaf.data == POINT else self.plan.blocks[leaf.data].width
            if leaf.args[0].op == "const":
                return INTEGER(range(size)[int(leaf.args[0].data)])
            return self.emit.position(self.value(leaf.args[0]), INTEGER(size))
        number, column = leaf.data
        width = self.plan.blocks[number].width
        if leaf in self.slots:
            width, column = len(self.slots), self.slots[leaf]
        column += self.plan.fixed_unknowns if number == POINT else 0
        return b.add(b.mul(self.row, INTEGER(width)), INTEGER(column))

    def address(self, leaf: Expr, position: ir.Value | None = None) -> ir.Value:
        number = leaf.data if leaf.op == "read" else leaf.data[0]
        base = self.scratch if leaf in self.slots else self.bases[number]
        if self.plan.blocks[number].paths:
            base = self.b.bitcast(base, self.emit.wide.as_pointer())
        return self.b.gep(base, [self.position(leaf) if position is None else position])

    def value(self, expr: Expr) -> ir.Value:
        for n in ordered([expr], self.known.__contains__):
            if n not in self.known:
                self.known[n] = self.compute(n)
        return self.known[expr]

    def compute(self, n: Expr) -> ir.Value:
        if n.op == "const":
            return REAL(n.data)
        if n.op in ("cell", "read"):
            position = self.position(n)
            if is_vector(position):
                return self.emit.gather(self.bases[n.data], position, self.plan.blocks[n.data].paths)
            return self.b.load(self.address(n, position), align=8)
        if not n.args:
            raise ValueError(f"{n} has no value here: it is unbound, or used outside its loop without `keep`")
        return self.emit.operate(n.op, *(self.known[arg] for arg in n.args))
