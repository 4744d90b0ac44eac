"""The statements of a model are read into a `Specification`. Their order does not matter."""

import graphlib
from collections.abc import Iterator

from fiml._data.labels import is_period
from fiml._errors import ModelError, listing, nearest, suggestion
from fiml._language import almon
from fiml._language.error_terms import MAX_PARAMETERS, ErrorTerms
from fiml._language.expressions import SIGNS, Parser, number
from fiml._language.functions import is_function
from fiml._language.scope import Scope
from fiml._language.specification import Equation, Relation, Selector, Specification
from fiml._language.tokens import KEYWORDS, Statement, Token, statements
from fiml._symbolic import operations as ops
from fiml._symbolic.graph import PARAMETER, TIME, Graph, Node, parameters_in
from fiml._symbolic.rearranging import current_series
from fiml._types import Sample

MAX_EQUATIONS = 20_000


def parse(text: str) -> Specification:
    return _Reader(text).read()


class _Reader:
    def __init__(self, text: str) -> None:
        self._found: dict[str, list[Statement]] = {keyword: [] for keyword in KEYWORDS}
        for statement in statements(text):
            self._found[statement.keyword.text].append(statement)
        self._scope = Scope(Graph())
        self._spec = Specification(self._scope)
        self._declared: dict[str, Token] = {}
        self._names: dict[str, Token] = {}

    def read(self) -> Specification:
        spec = self._spec
        found = self._found
        spec.stated = frozenset(keyword for keyword in found if found[keyword])
        if not found["equation"] and not found["identity"]:
            raise ModelError("The model has no equation. One is written `equation NAME: y = ...`.")
        if len(found["equation"]) + len(found["identity"]) > MAX_EQUATIONS:
            raise ModelError(f"The model has more than {MAX_EQUATIONS:,} equations and identities.")
        for statement in found["equation"]:
            self._equation_name(statement)
        for statement in found["parameters"]:
            self._parameters(statement)
        self._declare_almon_weights()
        errors = ErrorTerms(self._by_equation("errors"), list(self._names), spec)
        if len(self._scope.parameters) > MAX_PARAMETERS:
            raise ModelError(f"The model has more than {MAX_PARAMETERS:,} parameters.")
        self._presample()
        self._defines()
        for name, statement in zip(self._names, found["equation"], strict=True):
            spec.equations.append(Equation(**vars(self._relation(statement, name)), name=name))
        errors.apply()
        spec.identities = [self._relation(s, _first_name(s)) for s in found["identity"]]
        for statement in found["restrict"]:
            self._restrict(statement)
        self._restrict_almon_weights()
        self._instruments()
        self._samples()
        self._weights()
        self._omissions()
        self._check_parameters_are_used()
        spec.endogenous = self._listed_endogenous() or self._default_endogenous()
        return spec

    def _equation_name(self, s: Statement) -> None:
        if s.peek().kind != "name" or s.peek(1).text != ":":
            raise s.peek().error("an equation starts with its name: `equation NAME: y = ...`.")
        token = s.take()
        s.take()
        if (first := self._names.setdefault(token.text, token)) is not token:
            raise token.error(f"there is already an equation {token.text}, on line {first.line}.")

    def _declare(self, token: Token) -> None:
        if (first := self._declared.setdefault(token.text, token)) is not token:
            raise token.error(f"{token.text} is already declared, on line {first.line}.")

    def _parameters(self, s: Statement) -> None:
        for token in _names(s, "the name of a parameter"):
            self._declare(token)
            start = None
            if s.accept("="):
                sign = SIGNS[s.take().text] if s.peek().text in SIGNS else 1.0
                start = sign * number(s)
            self._scope.parameters[token.text] = start

    def _declare_almon_weights(self) -> None:
        scope = self._scope
        for s in (*self._found["define"], *self._found["equation"], *self._found["identity"]):
            for token, lag in almon.find(s):
                if lag.name in scope.parameters:
                    raise token.error(
                        f"{lag.name} is already a parameter. The weights of pdl need no declaring,"
                        " and take a name of their own."
                    )
                if scope.almon.setdefault(lag.name, lag) != lag:
                    raise token.error(
                        f"a pdl with other lags, degree or ends is already called {lag.name}."
                    )
                for name in lag.weights:
                    # One that is declared, to give it a starting value, takes its usual place.
                    scope.parameters[name] = scope.parameters.pop(name, None)

    def _restrict_almon_weights(self) -> None:
        spec = self._spec
        scope = self._scope
        if not scope.almon:
            return
        used = set(parameters_in(*(relation.residual for relation in spec.relations)))
        tied = []
        for lag in scope.almon.values():
            if used.isdisjoint(lag.weights):  # It belongs to a definition that nothing uses.
                continue
            for weight, value in lag.interpolated(scope.graph).items():
                gap = scope.graph.subtract(weight, value)
                tied.append(Relation(weight, value, gap, lag.text, None))
        spec.restrictions[:0] = tied

    def _defines(self) -> None:
        bodies = {}
        for s in self._found["define"]:
            token = s.name("the name to define")
            self._declare(token)
            if token.text in self._scope.parameters:
                raise token.error(f"{token.text} is already a parameter.")
            s.expect("=")
            bodies[token.text] = s
        uses = {
            name: [token.text for token in s.tokens[2:] if token.text in bodies]
            for name, s in bodies.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            _, cycle = error.args  # It lists each name before the one that uses it.
            name, *others = reversed(cycle[1:])
            through = f", through {listing(others)}" if others else ""
            raise self._declared[name].error(
                f"{name} is defined in terms of itself{through}."
                " A recursion is written as an identity."
            ) from None
        for name in order:
            self._scope.defines[name] = Parser(bodies[name], self._scope, name).rest()

    def _relation(self, s: Statement, owner: str = "") -> Relation:
        start = s.mark()
        left, right = Parser(s, self._scope, owner).sides()
        residual = self._scope.graph.subtract(left, right)
        return Relation(left, right, residual, s.text(start), s.keyword)

    def _restrict(self, s: Statement) -> None:
        """Read an equality, or a chain of inequalities."""
        if any(token.text == "=" for token in s.tokens):
            self._spec.restrictions.append(self._of_parameters(s, self._relation(s)))
        else:
            self._spec.bounds += [self._of_parameters(s, one) for one in self._inequalities(s)]

    def _inequalities(self, s: Statement) -> Iterator[Relation]:
        parser = Parser(s, self._scope, "")
        start = s.mark()
        left = parser.sum()
        while True:
            sign = s.peek()
            if sign.text in ("<", ">"):
                raise sign.error(f"an estimate may lie on its bound, so write {sign.text}=.")
            if sign.text not in ("<=", ">="):
                raise s.unexpected("=, <= or >=")
            s.take()
            following = s.mark()
            right = parser.sum()
            low, high = (left, right) if sign.text == "<=" else (right, left)
            yield Relation(
                low, high, self._scope.graph.subtract(low, high), s.text(start), s.keyword
            )
            if s.done():
                return
            start, left = following, right

    def _of_parameters(self, s: Statement, relation: Relation) -> Relation:
        scope = self._scope
        if (relation.left.flags | relation.right.flags) & TIME:
            strangers = (
                token
                for token in s.tokens
                if token.kind in ("name", "quoted")
                and token.text not in scope.parameters
                and (token.text not in scope.defines or scope.defines[token.text].flags & TIME)
                and token.text not in (*ops.FUNCTIONS, "L")
            )
            token = next(strangers, s.keyword)
            raise token.error(
                f"a restriction holds only parameters and numbers, and {token.text} is not a"
                " parameter." + suggestion(token.text, scope.parameters)
            )
        return relation

    def _by_equation(self, keyword: str) -> dict[str, Statement]:
        """Find the statement that applies to each equation, and read past its `NAME:`. The key ""
        has the statement for all of them."""
        chosen: dict[str, Statement] = {}
        for s in self._found[keyword]:
            name = self._addressee(s)
            if (first := chosen.setdefault(name, s)) is not s:
                raise s.keyword.error(
                    f"`{keyword}` is already given for {name or 'the model'},"
                    f" on line {first.keyword.line}."
                )
        if "" in chosen:
            return {name: chosen.get(name, chosen[""]) for name in ["", *self._names]}
        return {name: chosen[name] for name in self._names if name in chosen}

    def _addressee(self, s: Statement) -> str:
        """Read past a statement's `NAME:` and return the name, which is "" if it is for all."""
        keyword = s.keyword.text
        name = ""
        if s.peek().kind == "name" and s.peek(1).text == ":":
            token = s.take()
            name = token.text
            if name not in self._names:
                raise token.error(f"there is no equation {name}." + suggestion(name, self._names))
        if not s.accept(":") and keyword != "sample":
            raise s.peek().error(f"expected `{keyword}:` or `{keyword} NAME:`.")
        return name

    def _weights(self) -> None:
        chosen = self._by_equation("weights")
        selectors = {s: self._selector(s, "a weight") for s in dict.fromkeys(chosen.values())}
        for equation in self._spec.equations:
            if equation.name in chosen:
                equation.weights = selectors[chosen[equation.name]]

    def _omissions(self) -> None:
        """Omissions add up, so there may be any number for an equation."""
        for s in self._found["omit"]:
            name = self._addressee(s)
            selector = self._selector(s, "an omission")
            for equation in self._spec.equations:
                if name in ("", equation.name):
                    equation.omissions.append(selector)

    def _selector(self, s: Statement, what: str) -> Selector:
        token, start = s.peek(), s.mark()
        node = Parser(s, self._scope).rest()
        if held := parameters_in(node):
            raise token.error(
                f"{what} cannot depend on a parameter, and this one holds {listing(held)}. Write it"
                " in series and numbers alone."
            )
        return Selector(node, s.text(start), s.keyword)

    def _instruments(self) -> None:
        chosen = self._by_equation("instruments")
        lists = {s: self._instrument_list(s) for s in dict.fromkeys(chosen.values())}
        for equation in self._spec.equations:
            if equation.name in chosen:
                equation.instruments = lists[chosen[equation.name]]

    def _instrument_list(self, s: Statement) -> list[Node]:
        if s.peek().text == "none" and s.peek(1).kind == "end":
            return []
        nodes = []
        while True:
            token = s.peek()
            node = Parser(s, self._scope).expression()
            if node.flags & PARAMETER:
                raise token.error("an instrument cannot hold a parameter.")
            nodes.append(node)
            if not s.done():
                s.expect(",")
            if s.done():
                return nodes

    def _samples(self) -> None:
        chosen = self._by_equation("sample")
        spans = {s: _span(s) for s in dict.fromkeys(chosen.values())}
        if "" in chosen and spans[chosen[""]] != "each":
            self._spec.sample = spans[chosen[""]]
        for equation in self._spec.equations:
            if equation.name in chosen:
                equation.sample = spans[chosen[equation.name]]

    def _presample(self) -> None:
        for s in self._found["presample"]:
            if s is not self._found["presample"][0]:
                raise s.keyword.error("`presample` is already given.")
            if s.peek().text not in ("steady", "zero", "estimate"):
                raise s.unexpected("steady, zero or estimate")
            self._scope.presample = s.take().text
            s.finish()

    def _check_parameters_are_used(self) -> None:
        spec = self._spec
        scope = self._scope
        used = set(parameters_in(*(relation.residual for relation in spec.relations)))
        for equation in spec.equations:
            used.update(parameters_in(*equation.error_coefficients))
        for name in set(scope.states) - used:
            del scope.parameters[name]  # It belongs to a definition that nothing uses.
        links = [set(parameters_in(r.left, r.right)) for r in spec.restrictions]
        while joined := [link for link in links if link & used and link - used]:
            used.update(*joined)
        for lag in scope.almon.values():
            for name in set(lag.weights) - used:
                del scope.parameters[name]
        if unused := [name for name in scope.parameters if name not in used]:
            name, *others = unused
            message = f"parameter {name} is not used in any equation or identity."
            if others:
                verb = "is" if len(others) == 1 else "are"
                message += f" Nor {verb} {listing(others)}."
            series = (source for source in scope.mentions if isinstance(source, str))
            if match := nearest(name, series):
                message += f" Is {match}, on line {scope.mentions[match].line}, meant for it?"
            raise self._declared[name].error(message)

    def _listed_endogenous(self) -> list[str]:
        scope = self._scope
        names: dict[str, Token] = {}
        for s in self._found["endogenous"]:
            for token in _names(s, "the name of a series", quoted=True):
                name = token.name
                if name in scope.parameters or name in scope.defines:
                    kind = "a parameter" if name in scope.parameters else "a definition"
                    raise token.error(f"{name} is {kind}, and only a series can be endogenous.")
                if name not in scope.mentions:
                    raise token.error(
                        f"{name} is in no equation or identity."
                        + suggestion(name, map(str, scope.mentions))
                    )
                if name in names:
                    raise token.error(f"{name} is already listed as endogenous.")
                names[name] = token
        return list(names)

    def _default_endogenous(self) -> list[str]:
        owners: dict[str, Relation] = {}
        advice = " List the endogenous variables in an `endogenous` statement."
        for relation in self._spec.relations:
            assert relation.token
            name = next(iter(current_series(relation.left)), None)
            if name is None:
                raise relation.token.error(f"there is no unlagged series on the left.{advice}")
            if (first := owners.setdefault(name, relation)) is not relation:
                raise relation.token.error(
                    f"{name} is on the left of both {first.label} and {relation.label}, so the"
                    f" model has more equations than endogenous variables.{advice}"
                )
        return list(owners)


def _names(s: Statement, what: str, quoted: bool = False) -> Iterator[Token]:
    """Read at least one name, with or without commas between."""
    while True:
        token = s.peek()
        if token.line > s.keyword.line and token.column == 1 and s.peek(2).text == ":":
            raise s.unexpected(what)
        yield s.name(what, quoted)
        s.accept(",")
        if s.done():
            return


def _first_name(s: Statement) -> str:
    """An identity goes by the first name in it."""
    for k, token in enumerate(s.tokens):
        if token.kind in ("name", "quoted") and not is_function(s.tokens[k : k + 5]):
            return token.name
    return ""


def _span(s: Statement) -> Sample:
    first = s.peek()
    start = s.mark()
    while not s.done():
        if s.peek().line > first.line and s.peek().kind == "name":
            raise s.unexpected("the end of the statement")
        s.take()
    words = s.text(start).replace(",", " ").split()
    if words == ["each"]:
        return "each"
    if len(words) == 3 and words[1] in ("-", "to"):
        del words[1]
    # A period may be several words, as in `1960 Q1`.
    half = len(words) // 2
    if words[:1] == ["first"]:
        half = 1
    elif words[-1:] == ["last"]:
        half = len(words) - 1
    elif len(words) % 2:
        half = 0
    begins, ends = " ".join(words[:half]), " ".join(words[half:])
    if not (begins == "first" or is_period(begins)) or not (ends == "last" or is_period(ends)):
        raise first.error(
            "a sample is two periods, such as `sample 1960Q1 1970Q3`. `first` or `last` leaves an"
            " end open, and `sample each` gives each equation its own longest span."
        )
    return None if begins == "first" else begins, None if ends == "last" else ends
