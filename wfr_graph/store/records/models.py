"""A collection holds the vectors of one model: those of two cannot be compared."""

from wfr_graph.db.tables.catalog import State
from wfr_graph.text.embedding.embed import model_name
from wfr_graph.text.embedding.files import fingerprint
from wfr_graph.values.errors import InputError


def model_for(state: State, given: str | None, collection: str, required: bool) -> str | None:
    """Returns the collection's model, and refuses any other. It is `required` to embed text."""
    recorded = state.model
    if required and state.fingerprint and fingerprint(recorded) not in (state.fingerprint, None):
        raise InputError(
            f"The model in {recorded} has changed since it made the vectors of {collection!r}, so "
            "new ones would not match. Put the old files back, or run reembed with this model."
        )
    if recorded and given and recorded not in (given, model_name(given)):
        raise InputError(
            f"Collection {collection!r} holds vectors from {recorded}, not {given}. "
            "Use another collection for another model."
        )
    if required and not (recorded or given):
        raise InputError(
            f"Collection {collection!r} does not record which model made its vectors, so text "
            "cannot be embedded to match. Name the model (--model)."
        )
    return recorded or given
