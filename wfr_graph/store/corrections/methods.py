"""Telling the store what only a person knows. Wherever a family is taken, so is its name."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from wfr_graph.db.tables import corrections
from wfr_graph.store.core.handle import Methods
from wfr_graph.values.arrays import Floats
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.records import Id, as_ids
from wfr_graph.values.results import Correction, Suggestion
from wfr_graph.values.settings import Allowed, check_count


class CorrectionsMethods(Methods):
    _embedded: Callable[[list[str]], Floats]
    """The methods for records supply it."""

    def merge(self, family: int | str, *others: int | str) -> Correction:
        """Makes one family of several, for good. The first keeps its id."""
        from wfr_graph.store.corrections import make

        return self._correct(make.merge, [family, *others])

    def split(self, family: int | str, parts: int = 2, *, dry_run: bool = False) -> Correction:
        """Parts a family along its hierarchy, for good. The largest part keeps the id.

        The result describes the `parts`, which with `dry_run` is all that happens.
        """
        from wfr_graph.store.corrections import make

        count = Allowed((), int, 2).check("parts", parts)
        with self._handle.open(write=not dry_run) as (tx, state):
            return make.split(tx, state, family, count, dry_run)

    def move(self, ids: Any, family: int | str | None, *, spread: bool = False) -> Correction:
        """Puts records into a family, or for None into a new one. Their copies go with them.

        With `spread`, so do the other members of their families that plainly belong with them.
        """
        from wfr_graph.store.corrections import make

        listed = as_ids([ids] if isinstance(ids, str) or not hasattr(ids, "__iter__") else ids)
        return self._correct(make.move, listed, family, spread)

    def keep_apart(self, id_a: Id, id_b: Id) -> Correction:
        """Keeps two records out of one family, parting theirs at its weakest place between them."""
        from wfr_graph.store.corrections import make

        return self._correct(make.keep_apart, as_ids([id_a, id_b]))

    def move_family(self, family: int | str, theme: int | str | None) -> Correction:
        """Puts a family under a theme, or for None under a new one, for good."""
        from wfr_graph.store.corrections import make

        return self._correct(make.move_family, family, theme)

    def teach(
        self,
        labels: Mapping[Any, Any] | None = None,
        *,
        categories: Iterable[str] | Mapping[str, str] | None = None,
        only: bool = False,
    ) -> Correction:
        """Takes a mapping from some ids to labels: equal ones go together, different ones apart.

        The labels spread to the records around them, and become their families' names.
        `categories` need no labelled record: they are names, or descriptions by name. The records
        that fit none keep families of their own, unless there are to be `only` these.
        """
        from wfr_graph.store.corrections import categories as by_name
        from wfr_graph.store.corrections import make

        if categories is None and not only:
            return self._correct(make.teach, labels)
        texts = by_name.texts_of(categories)
        vectors = self._embedded(list(texts.values()))
        with self._handle.open(write=True) as (tx, state):
            if labels is not None:
                make.teach(tx, state, labels)
            return by_name.teach(tx, state, texts, vectors, only)

    def corrections(self) -> list[Correction]:
        """Returns the corrections in force, the oldest first, with their records and families."""
        from wfr_graph.store.corrections.pins import illustrated

        with self._handle.open() as (tx, state):
            return illustrated(tx, state, corrections.listed(tx))

    def undo(self, correction: int | Correction) -> Correction:
        """Withdraws a correction, given it or its id, and puts its records back."""
        from wfr_graph.store.corrections import undo

        return self._correct(
            undo.undo, correction.id if isinstance(correction, Correction) else correction
        )

    def suggestions(self, count: int = 10) -> list[Suggestion]:
        """Returns the questions whose answers would improve the families most, best first."""
        from wfr_graph.store.corrections import suggest

        return suggest.suggestions(self._handle, check_count("count", count))

    def decide(self, suggestion: Suggestion, yes: bool) -> Correction | None:
        """Answers a suggestion with a correction, so that it is not asked again.

        Returns None if other changes have overtaken the question.
        """
        from wfr_graph.store.corrections import make

        if not isinstance(suggestion, Suggestion) or yes not in (True, False):
            raise InputError(f"decide takes a Suggestion and True or False; got {brief(yes)}.")
        ids = [suggestion.first.id, suggestion.second.id]
        with self._handle.open(write=True) as (tx, state):
            return make.decide(tx, state, suggestion.kind, ids, bool(yes))

    def _correct(self, make: Callable[..., Correction], *arguments: Any) -> Correction:
        with self._handle.open(write=True) as (tx, state):
            return make(tx, state, *arguments)
