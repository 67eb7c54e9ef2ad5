"""Telling the store what only a person knows. Wherever a family is taken, so is its name."""

from collections.abc import Callable, Mapping
from typing import Any

from wfr_graph.errors import InputError, brief
from wfr_graph.records import Id, as_ids
from wfr_graph.results import Correction, Member, Suggestion
from wfr_graph.settings import Allowed, check_count
from wfr_graph.store.changes import naming
from wfr_graph.store.methods.base import Methods
from wfr_graph.store.questions import corrections


class Correcting(Methods):
    def name(self, family: int | str, name: str | None) -> None:
        """Names a published family; None takes its name away."""
        naming.name_family(self._handle, family, name)

    def relabel(
        self,
        function: Callable[[tuple[str, ...], tuple[Member, ...]], str | None] | None = None,
        *,
        everything: bool = False,
    ) -> int:
        """Stores `function(keywords, typical_members)` as each family's label; returns how many.

        Unless `everything` is set, it is asked only about families that it has not labelled, or
        that have changed much since. None from it leaves a label as it is. Without a function,
        all the labels are made anew from the members' own words.
        """
        from wfr_graph.store.changes import labelling

        if function is None:
            return labelling.afresh(self._handle)
        if not callable(function):
            raise InputError(f"relabel takes a function; got {brief(function)}.")
        return labelling.by_function(self._handle, function, everything)

    def merge(self, family: int | str, *others: int | str) -> Correction:
        """Makes one family of several, for good. The first keeps its id."""
        from wfr_graph.store.changes.corrections import making

        return self._correct(making.merge, [family, *others])

    def split(self, family: int | str, parts: int = 2, *, dry_run: bool = False) -> Correction:
        """Parts a family along its hierarchy, for good. The largest part keeps the id.

        The result describes the `parts`, which with `dry_run` is all that happens.
        """
        from wfr_graph.store.changes.corrections import making

        count = Allowed((), int, 2).check("parts", parts)
        with self._handle.open(write=not dry_run) as (tx, state):
            return making.split(tx, state, family, count, dry_run)

    def move(self, ids: Any, family: int | str | None, *, spread: bool = False) -> Correction:
        """Puts records into a family, or for None into a new one. Their copies go with them.

        With `spread`, so do the other members of their families that plainly belong with them.
        """
        from wfr_graph.store.changes.corrections import making

        listed = as_ids([ids] if isinstance(ids, str) or not hasattr(ids, "__iter__") else ids)
        return self._correct(making.move, listed, family, spread)

    def keep_apart(self, id_a: Id, id_b: Id) -> Correction:
        """Keeps two records out of one family, parting theirs at its weakest place between them."""
        from wfr_graph.store.changes.corrections import making

        return self._correct(making.keep_apart, as_ids([id_a, id_b]))

    def teach(self, labels: Mapping[Any, Any]) -> Correction:
        """Takes a mapping from some ids to labels: equal ones go together, different ones apart.

        The labels spread to the records around them, and become their families' names.
        """
        from wfr_graph.store.changes.corrections import making

        return self._correct(making.teach, labels)

    def corrections(self) -> list[Correction]:
        """Returns the corrections in force, the oldest first."""
        return corrections.in_force(self._handle)

    def undo(self, correction: int | Correction) -> Correction:
        """Withdraws a correction, given it or its id, and puts its records back."""
        from wfr_graph.store.changes.corrections import undo

        number = correction.id if isinstance(correction, Correction) else correction
        return self._correct(undo.undo, number)

    def suggestions(self, count: int = 10) -> list[Suggestion]:
        """Returns the questions whose answers would improve the families most, best first."""
        from wfr_graph.store.questions import suggest

        return suggest.suggestions(self._handle, check_count("count", count))

    def decide(self, suggestion: Suggestion, yes: bool) -> Correction | None:
        """Answers a suggestion with a correction, so that it is not asked again.

        Returns None if other changes have overtaken the question.
        """
        from wfr_graph.store.changes.corrections import making

        if not isinstance(suggestion, Suggestion) or yes not in (True, False):
            raise InputError(f"decide takes a Suggestion and True or False; got {brief(yes)}.")
        ids = [suggestion.first.id, suggestion.second.id]
        with self._handle.open(write=True) as (tx, state):
            return making.decide(tx, state, suggestion.kind, ids, bool(yes))

    def _correct(self, make: Callable[..., Correction], *arguments: Any) -> Correction:
        with self._handle.open(write=True) as (tx, state):
            return make(tx, state, *arguments)
