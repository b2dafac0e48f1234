"""The gradient of a program: each loop run again backwards, carrying adjoints."""

from dataclasses import replace as changed

from fishstate.compiler.derivatives import backpropagate, dependents
from fishstate.compiler.expression import ONE, ZERO, Expr, node, ordered, replace
from fishstate.compiler.plan import POINT, Block, Plan, Stage, final

# Cheaper to store on the way forward than to compute again on the way back.
_STORED = ("carry", "exp", "log", "div", "sqrt", "sin", "cos", "mean", "read")


def with_gradient(program: Plan, value: Expr) -> Plan:
    """A plan that computes `value` and its gradient, and none of the outputs."""
    stages = [
        changed(stage, stores=[s for s in stage.stores if program.blocks[s[0].data[0]].role == "scratch"])
        for stage in program.stages
    ]
    plan = changed(program, blocks=list(program.blocks), stages=list(stages), closing=Stage(), value=value)
    active = _active_nodes(plan)
    outer = backpropagate([(value, ONE)], active, lambda _: False)
    by_row: dict[Expr, Expr] = {}
    for stage in reversed(stages):
        seeds = _reverse(plan, stage, active, outer, by_row)
        for leaf, adjoint in backpropagate(seeds, active, lambda _: False).items():
            outer[leaf] = outer.get(leaf, ZERO) + adjoint
    plan.closing.sums = [(leaf, adjoint) for leaf, adjoint in outer.items() if _is_unknown(leaf)]
    return plan


def _is_unknown(n: Expr) -> bool:
    return (n.op == "read" and n.data == POINT) or (n.op == "cell" and n.data[0] == POINT)


def _active_nodes(plan: Plan) -> set[Expr]:
    """The nodes that depend on the unknowns, through carried and kept values too."""
    links = [pair for stage in plan.stages for pair in stage.stores]
    for stage in plan.stages:
        for leaf, first, following in stage.carries:
            links += [(leaf, first), (leaf, following), (final(leaf), first), (final(leaf), following)]
    sources: set[Expr] = set()

    def is_source(n: Expr) -> bool:
        return n in sources or _is_unknown(n)

    while True:
        active = dependents(plan.expressions(), is_source)
        reached = {leaf for leaf, expr in links if expr in active}
        if reached <= sources:
            return active | sources
        sources |= reached


def _reverse(
    plan: Plan, stage: Stage, active: set[Expr], outer: dict[Expr, Expr], by_row: dict[Expr, Expr]
) -> list[tuple[Expr, Expr]]:
    """Append the stage that runs `stage` backwards, and return the adjoints of what it took from outside.

    `outer` holds the adjoints of final values, and `by_row` those of kept cells, which this adds to.
    """
    back, number = Stage(reverse=not stage.reverse), len(plan.stages)

    def carry(position: int) -> Expr:
        return node("carry", data=(number, position))

    def scratch() -> Expr:
        return plan.new_cells(Block("tape", "scratch", 1, rows=True, paths=True))[0]

    carries = [entry for entry in stage.carries if entry[0] in active]
    seeds = [(following, carry(i)) for i, (_, _, following) in enumerate(carries)]
    seeds += [(expr, by_row[cell]) for cell, expr in stage.stores if cell in by_row]
    adjoints = backpropagate(seeds, active, lambda n: not n.varying)

    forward = ordered(stage.body(), lambda n: not n.varying)
    tape = {n: scratch() for n in forward if n.varying and n.op in _STORED}
    tape |= {leaf: scratch() for leaf, _, _ in stage.carries if leaf not in tape}
    adjoints = dict(zip(adjoints, replace(adjoints.values(), tape), strict=True))

    outside = []
    for i, (leaf, first, _) in enumerate(carries):
        back.carries.append((carry(i), outer.get(final(leaf), ZERO), adjoints.pop(leaf, ZERO)))
        outside.append((first, final(carry(i))))
    for source, adjoint in adjoints.items():
        if not source.varying:
            total = carry(len(back.carries))
            back.carries.append((total, ZERO, total + adjoint))
            outside.append((source, final(total)))
        elif _is_unknown(source):
            back.sums.append((node(source.op, tuple(replace(source.args, tape)), source.data), adjoint))
        else:
            back.stores.append((scratch(), by_row.get(source, ZERO) + adjoint))
            by_row[source] = back.stores[-1][0]

    needed = set(ordered(back.body()))
    stage.stores += [(cell, n) for n, cell in tape.items() if cell in needed]
    plan.stages.append(back)
    return outside
