"""Finds the equation or identity that a user means by a name, and says when that is a guess."""

from functools import cached_property

from fiml._errors import FimlError, listing, suggestion, warn
from fiml._symbolic.rearranging import current_series
from fiml._system.system import System

# An add factor goes by the name of its relation with this ending.
ADD_FACTOR = ".add"


class RelationNames:
    """An equation goes by its name, and the k-th identity by `identity k`. Either also goes by the
    variable that it determines."""

    def __init__(self, system: System) -> None:
        spec = system.spec
        self._relations = spec.relations
        self._explains = system.jacobian.explains
        self._endogenous = spec.endogenous
        self._entries = system.jacobian.entries
        self._own = [equation.name for equation in spec.equations]
        self._own += [f"identity {k + 1}" for k in range(len(spec.identities))]
        self._equations = len(spec.equations)
        self._by_own_name = {name: i for i, name in enumerate(self._own)}
        self._by_variable = {name: i for i, name in enumerate(self._explains)}

    def __contains__(self, name: object) -> bool:
        return name in self._by_own_name or name in self._by_variable

    def is_own_name(self, name: str) -> bool:
        return name in self._by_own_name

    def relation(self, name: str, keyword: str) -> int:
        """The number of the relation that gets an add factor. An equation's name comes first."""
        if name not in self and isinstance(name, str):
            name = name.removesuffix(ADD_FACTOR)
        if name in self._by_own_name:
            return self._by_own_name[name]
        if name not in self._by_variable:
            raise FimlError(
                f"{keyword}: there is no equation or endogenous variable {name}."
                + suggestion(name, [*self._own[: self._equations], *self._explains])
            )
        return self._determining(name, keyword)

    def set_aside(self, name: str) -> tuple[int, str]:
        """The relation to set aside and the variable to take from the data in its place."""
        if name not in self:
            raise FimlError(
                f"{name} is not an endogenous variable of the model, nor an equation."
                + suggestion(name, [*self._explains, *self._own[: self._equations]])
            )
        i = self._by_own_name.get(name)
        if name in self._by_variable and (i is None or name not in self._lefts[i]):
            return self._determining(name, "exogenize"), name
        assert i is not None
        if name in self._by_variable:
            return i, name
        left = self._lefts[i]
        return i, left[0] if len(left) == 1 else self._explains[i]

    def headings(self) -> list[str]:
        """A name for each relation that leaves no doubt. An identity has its variable's, if so."""
        names = list(self._own)
        for i in range(self._equations, len(names)):
            variable = self._explains[i]
            if variable not in self._by_own_name and not self._rivals(variable):
                names[i] = variable
        return names

    def _determining(self, variable: str, keyword: str) -> int:
        i = self._by_variable[variable]
        if rivals := self._rivals(variable):
            candidates = sorted([i, *rivals])
            labels = listing((self._relations[k].label for k in candidates), 6)
            names = " or ".join(f"'{self._own[k]}'" for k in candidates[:6])
            warn(
                f"{keyword}: {labels} could each be the one for {variable}, and"
                f" {self._relations[i].label} was taken. To choose, write {names} in its place."
            )
        return i

    def _rivals(self, variable: str) -> list[int]:
        """The other relations that have as good a claim to the variable as the one it was given."""
        claims = self._claims.get(variable)
        if claims is None:
            # It is alone on no left side, so it goes to a relation that has none to itself.
            column = self._endogenous.index(variable)
            claims = [
                i
                for i, left in enumerate(self._lefts)
                if (i, column) in self._entries and not (left and self._claims.get(left[0]) == [i])
            ]
            claims = [i for i in claims if variable in self._lefts[i]] or claims
        return [i for i in claims if i != self._by_variable[variable]]

    @cached_property
    def _lefts(self) -> list[list[str]]:
        """The endogenous variables on the left of each relation."""
        return [
            [name for name in current_series(relation.left) if name in self._by_variable]
            for relation in self._relations
        ]

    @cached_property
    def _claims(self) -> dict[str, list[int]]:
        """For each variable, the relations that have it alone on the left, or else first there."""
        alone: dict[str, list[int]] = {}
        first: dict[str, list[int]] = {}
        for i, left in enumerate(self._lefts):
            if left:
                (alone if len(left) == 1 else first).setdefault(left[0], []).append(i)
        return first | alone
