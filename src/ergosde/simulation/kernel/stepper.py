"""The code that is generated for one model and one scheme."""

from llvmlite import ir

from ergosde.model.sde import Model
from ergosde.schemes.base import Scheme, Step
from ergosde.simulation.kernel import newton
from ergosde.simulation.kernel.lanes import Function, Lanes, Variable
from ergosde.simulation.kernel.layout import GROUP, PARAMETERS, RADIUS, THETA, H
from ergosde.simulation.kernel.point import Point


def generate(model: Model, scheme: Scheme, width: int) -> str:
    module = ir.Module()
    _advance(Function(module, "advance", 4, width), model, scheme)
    _evaluate(Function(module, "evaluate", 4, 1), model)
    return str(module)


def _constants(code: Function, address: Lanes, model: Model) -> list[Lanes]:
    return [code.load_one(address, i) for i in range(PARAMETERS + len(model.parameters))]


def _advance(code: Function, model: Model, scheme: Scheme) -> None:
    """advance(rows, increments, steps, constants) → the number of steps completed.

    The rows are x, b and y, d of each, and a status. If a lane is in trouble, advance stops with x
    the state before that step, b its explicit part, and y its result. The status is then 0 for a
    good lane, 1 for one that is unsolved, and 2 for one outside the domain. A dead lane is NaN.
    """
    rows, increments, steps, address = code.arguments
    d, m = model.dimension, model.noises
    constants = _constants(code, address, model)
    h, theta = constants[H], constants[THETA]
    x = [Variable(code.load(rows, i * GROUP)) for i in range(d)]
    alive = x[0].get().equals(x[0].get())
    with code.repeat(steps) as k:
        start = Point(model, [variable.get() for variable in x], constants[PARAMETERS:])
        dw = [code.load(increments, (k * m + j) * GROUP) for j in range(m)]
        b = scheme.explicit_part(Step(start, dw, h, theta, constants[RADIUS]))
        end, solved = start.moved_to(b), alive
        if scheme.implicit:
            end, solved = newton.solve(start, b, theta * h, alive)
        trouble = alive & ~(solved & end.inside(known_finite=scheme.implicit))
        with code.rarely(trouble.any()):
            status = trouble.choose(solved.choose(2.0, 1.0), 0.0)
            for i, value in enumerate([*start.x, *b, *end.x, status]):
                code.store(rows, i * GROUP, value)
            code.finish(k)
        for variable, value in zip(x, end.x, strict=True):
            variable.set(value)
    for i, variable in enumerate(x):
        code.store(rows, i * GROUP, variable.get())
    code.finish(steps)


def _evaluate(code: Function, model: Model) -> None:
    """evaluate(y, b, out, constants), for one path.

    It writes 1 if y is inside and 0 if not, the residual, its tolerance, and the non-zero entries
    of its Jacobian into a d × d matrix.
    """
    y, target, out, address = code.arguments
    d = model.dimension
    constants = _constants(code, address, model)
    weight = constants[THETA] * constants[H]
    point = Point(model, [code.load(y, i) for i in range(d)], constants[PARAMETERS:])
    b = [code.load(target, i) for i in range(d)]
    results = [point.inside().choose(1.0, 0.0), *newton.residual(point, b, weight)]
    for i, value in enumerate(results + newton.tolerance(point, b, weight)):
        code.store(out, i, value)
    for i, row in enumerate(newton.jacobian_rows(point, weight)):
        for j, value in row.items():
            code.store(out, 1 + (2 + i) * d + j, value)
    code.finish()
