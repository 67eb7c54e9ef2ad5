"""A collection holds the vectors of one model: those of two cannot be compared."""

from wfr_graph.errors import InputError
from wfr_graph.inputs.text import model_name


def model_for(
    recorded: str | None, given: str | None, collection: str, required: bool
) -> str | None:
    """Returns the model of a collection that holds records, and refuses any other."""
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
