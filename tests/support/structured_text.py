"""Runs the function blocks of deploy/plc from blark's syntax tree. It knows only what they use."""

import operator
from functools import cache
from pathlib import Path

from blark import transform as st
from blark.parse import parse_source_code

FOLDER = Path(__file__).parents[2] / "deploy" / "plc"
TYPES = {"BOOL": bool, "INT": int, "REAL": float}
FUNCTIONS = {"ABS": abs, "LIMIT": lambda low, value, high: min(max(value, low), high)}
OPERATORS = {
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"=": operator.eq, "<>": operator.ne, "AND": operator.and_, "OR": operator.or_},
}


@cache
def parsed(name):
    (block,) = parse_source_code((FOLDER / f"{name}.st").read_text("ascii")).transform().items
    return block


class FunctionBlock:
    """As strict as a compiler: a variable must be declared, and types do not mix."""

    def __init__(self, name):
        self._body, self.variables, self._in_out = parsed(name).body, {}, set()
        for section in parsed(name).declarations:
            for item in section.items:
                (variable,) = (str(each.variable.name) for each in item.variables)
                kind, initial = str(item.init.spec.type), item.init.value
                self.variables[variable] = TYPES[kind]() if kind in TYPES else FunctionBlock(kind)
                if initial is not None:
                    self._assign(variable, self._value(initial))
                if isinstance(section, st.InputOutputDeclarations):
                    self._in_out.add(variable)

    def __call__(self, **inputs):
        for name, value in inputs.items():
            self._assign(name, value)
        self._run(self._body)
        return self.variables

    def _assign(self, name, value):
        assert type(value) is type(self.variables[name]), name
        self.variables[name] = value

    def _run(self, body):
        for statement in body.statements:
            match statement:
                case st.AssignmentStatement(variables=[variable]):
                    self._assign(variable.name, self._value(statement.expression))
                case st.IfStatement():
                    branches = (statement, *statement.else_ifs)
                    taken = (each for each in branches if self._value(each.if_expression) is True)
                    if branch := next(taken, statement.else_clause):
                        self._run(branch.statements)
                case st.FunctionCallStatement():
                    block = self.variables[statement.name.name]
                    given = {str(each.name.name): each.value for each in statement.parameters}
                    block(**{name: self._value(value) for name, value in given.items()})
                    for name in block._in_out:
                        self._assign(given[name].name, block.variables[name])
                case _:
                    raise NotImplementedError(statement)

    def _value(self, node):
        match node:
            case st.Boolean():
                return node.value == "TRUE"
            case st.Integer():
                return int(node.value)
            case st.Real():
                return float(node.value)
            case st.MultiElementVariable(elements=[selector]):
                return self.variables[node.name.name].variables[selector.field.name]
            case st.SimpleVariable():
                return self.variables[node.name]
            case st.ParenthesizedExpression():
                return self._value(node.expr)
            case st.UnaryOperation(op="NOT"):
                return not self._value(node.expr)
            case st.BinaryOperation():
                left, right = self._value(node.left), self._value(node.right)
                assert type(left) is type(right), node
                return OPERATORS[node.op](left, right)
            case st.FunctionCall():
                return FUNCTIONS[node.name.name](*(self._value(p.value) for p in node.parameters))
        raise NotImplementedError(node)
