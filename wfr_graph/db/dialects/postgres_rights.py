"""On PostgreSQL, a new store is its owner's alone, and an upgrade changes nobody's rights."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from wfr_graph.db.tables import schema
from wfr_graph.values.errors import StoreError

_GUARDED_LIKE = {
    "wfr_points": (
        "wfr_family_rows",
        "wfr_traces",
        "wfr_pins",
        "wfr_undoings",
        "wfr_lost_names",
        "wfr_vanished",
        "wfr_files",
        "wfr_family_themes",
    ),
    "wfr_collections": ("wfr_tenants",),
    "wfr_vectors": ("wfr_spellings",),
    "wfr_names": ("wfr_labels",),
    "wfr_families": ("wfr_themes",),
    "wfr_events": ("wfr_moves", "wfr_history", "wfr_corrections"),
}
"""The tables and views of later releases, by the first release's table whose rights they get."""
_VIEWS = (
    "wfr_membership",
    "wfr_families",
    "wfr_neighbors",
    "wfr_hierarchy",
    "wfr_history",
    "wfr_tenants",
    "wfr_themes",
)

_RELATIONS = text(
    """SELECT relname, relkind = 'v', CAST(CAST(relowner AS regrole) AS text),
              pg_has_role(relowner, 'USAGE'), relrowsecurity, relforcerowsecurity,
              array_to_string(reloptions, ', ')
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    WHERE nspname = :schema AND relname = ANY(:names)"""
)
_ROLE = "CASE {0} WHEN 0 THEN 'PUBLIC' ELSE CAST(CAST({0} AS regrole) AS text) END"
_GRANTS = text(
    f"""SELECT concat('GRANT ', privilege_type, ' ON ', CAST(:new AS text), ' TO ',
                      {_ROLE.format("grantee")},
                      CASE WHEN is_grantable THEN ' WITH GRANT OPTION' END)
    FROM pg_catalog.pg_class, aclexplode(relacl) WHERE oid = CAST(:old AS regclass)"""
)
_GRANTEES = text(
    f"""SELECT DISTINCT {_ROLE.format("grantee")} FROM pg_catalog.pg_class, aclexplode(relacl)
    WHERE oid = CAST(:name AS regclass) AND grantee <> relowner"""
)
_POLICIES = text(
    f"""SELECT concat('CREATE POLICY ', quote_ident(polname), ' ON ', CAST(:new AS text),
        CASE WHEN NOT polpermissive THEN ' AS RESTRICTIVE' END, ' FOR ',
        CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE'
                    WHEN 'd' THEN 'DELETE' ELSE 'ALL' END,
        ' TO ', (SELECT string_agg({_ROLE.format("r")}, ', ') FROM unnest(polroles) r)),
        pg_get_expr(polqual, polrelid), pg_get_expr(polwithcheck, polrelid)
    FROM pg_catalog.pg_policy WHERE polrelid = CAST(:old AS regclass)"""
)


class MixedOwnersError(StoreError):
    """Its message gives the remedy."""


class _Relation(NamedTuple):
    name: str
    is_view: bool
    owner: str
    """Quoted as SQL needs it."""
    may_alter: bool
    secured: bool
    forced: bool
    """Whether the policies bind the owner too."""
    options: str | None


@contextmanager
def rights_kept(connection: Connection, place: str) -> Iterator[None]:
    """Surrounds the migration of the store in the schema `place`."""
    before = _relations(connection, place)
    owner = before["wfr_collections"].owner
    strays = [each for each in before.values() if each.owner != owner]
    if before["wfr_collections"].may_alter and not all(each.may_alter for each in strays):
        remedy = " ".join(f"ALTER TABLE {each.name} OWNER TO {owner};" for each in strays)
        raise MixedOwnersError(
            f"The store belongs to {owner}, but {strays[0].owner} owns some of its tables, which "
            "this release must upgrade. Have an administrator run `wfr-graph migrate` once, which "
            f"gives them back, or this SQL: {remedy}"
        )
    # A migration must see every row, and policies that bind the owner would hide some.
    forced = [each.name for each in before.values() if each.forced]
    for name in forced:
        _run(connection, f"ALTER TABLE {name} NO FORCE ROW LEVEL SECURITY")
    yield
    for name in forced:
        _run(connection, f"ALTER TABLE {name} FORCE ROW LEVEL SECURITY")
    after = _relations(connection, place)
    for name, now in after.items():
        if now.owner != owner:
            _run(connection, f"ALTER TABLE {name} OWNER TO {owner}")
        # Replacing a view resets options such as security_invoker.
        if now.is_view and (options := before.get(name, before["wfr_membership"]).options):
            _run(connection, f"ALTER VIEW {name} SET ({options})")
    for model, names in _GUARDED_LIKE.items():
        for name in names:
            if name not in before:
                # Default privileges may have let in a role that was since shut out of the store.
                _revoke_all(connection, name)
            if name not in before or before[name] in strays:
                _guard_like(connection, after[name], after[model])


@contextmanager
def closed_to_others(connection: Connection) -> Iterator[None]:
    """Surrounds the creation of a store. Default privileges may open every new table to anyone."""
    yield
    for name in _relations(connection, connection.scalar(text("SELECT current_schema()"))):
        _revoke_all(connection, name)


def _revoke_all(connection: Connection, name: str) -> None:
    for role in connection.scalars(_GRANTEES, {"name": name}).all():
        _run(connection, f"REVOKE ALL ON {name} FROM {role}")


def _relations(connection: Connection, place: str) -> dict[str, _Relation]:
    names = ["wfr_version", *schema.metadata.tables, *_VIEWS]
    rows = connection.execute(_RELATIONS, {"schema": place, "names": names})
    return {row[0]: _Relation(*row) for row in rows}


def _guard_like(connection: Connection, new: _Relation, old: _Relation) -> None:
    names = {"old": old.name, "new": new.name}
    for grant in connection.scalars(_GRANTS, names).all():
        _run(connection, grant)
    if new.is_view or new.secured or not old.secured:
        return
    _run(connection, f"ALTER TABLE {new.name} ENABLE ROW LEVEL SECURITY")
    if old.forced:
        _run(connection, f"ALTER TABLE {new.name} FORCE ROW LEVEL SECURITY")
    for policy, *conditions in connection.execute(_POLICIES, names).all():
        clauses = zip(("USING", "WITH CHECK"), conditions, strict=True)
        rule = [
            (word, said.replace(f"{old.name}.", f"{new.name}.")) for word, said in clauses if said
        ]
        try:
            with connection.begin_nested():
                _run(connection, policy + "".join(f" {word} ({said})" for word, said in rule))
        except DBAPIError:
            # It names a column that the new table lacks. Those whom it limits get no rows.
            _run(connection, policy + "".join(f" {word} (false)" for word, _ in rule))


def _run(connection: Connection, statement: str) -> None:
    """A percent sign or a colon in a role's name or a policy's text is no parameter."""
    connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
