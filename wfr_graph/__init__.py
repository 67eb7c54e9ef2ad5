"""Clusters that live in your SQL database, and stay current as the data grows."""

import importlib
from typing import TYPE_CHECKING, Any

from wfr_graph.values.errors import (
    BehindError,
    ClusterError,
    ContradictionError,
    EndpointError,
    HasTenantsError,
    InputError,
    MirrorError,
    MissingExtraError,
    NoStoreError,
    NotFoundError,
    OutdatedError,
    StoreError,
    WFRError,
)
from wfr_graph.values.progress import watch
from wfr_graph.values.records import Records, Shards, Upload
from wfr_graph.values.results import (
    Answer,
    Assignment,
    Breakdown,
    Cell,
    Clustering,
    Correction,
    Duplicates,
    Evaluation,
    Event,
    Evidence,
    Explanation,
    FamilyView,
    Info,
    Insertion,
    Level,
    Mean,
    Member,
    Merged,
    Move,
    Neighbor,
    Page,
    Part,
    Problem,
    RecordView,
    Refreshed,
    Relative,
    Suggestion,
    Summary,
    Synced,
    Theme,
    Timeline,
    Trend,
)

if TYPE_CHECKING:
    from wfr_graph.db.migrate import include_object
    from wfr_graph.estimator import WFR
    from wfr_graph.inputs.reader import read_records, read_table
    from wfr_graph.outputs.export import export
    from wfr_graph.outputs.plots import plot_families, plot_graph, plot_points, plot_sweep
    from wfr_graph.outputs.report import show_report, write_report
    from wfr_graph.store import FamilyStore
    from wfr_graph.store.files import Files
    from wfr_graph.store.tenants import Tenants
    from wfr_graph.text.embedding.embed import embed

__version__ = "0.4.0"

__all__ = [
    "WFR",
    "Answer",
    "Assignment",
    "BehindError",
    "Breakdown",
    "Cell",
    "ClusterError",
    "Clustering",
    "ContradictionError",
    "Correction",
    "Duplicates",
    "EndpointError",
    "Evaluation",
    "Event",
    "Evidence",
    "Explanation",
    "FamilyStore",
    "FamilyView",
    "Files",
    "HasTenantsError",
    "Info",
    "InputError",
    "Insertion",
    "Level",
    "Mean",
    "Member",
    "Merged",
    "MirrorError",
    "MissingExtraError",
    "Move",
    "Neighbor",
    "NoStoreError",
    "NotFoundError",
    "OutdatedError",
    "Page",
    "Part",
    "Problem",
    "RecordView",
    "Records",
    "Refreshed",
    "Relative",
    "Shards",
    "StoreError",
    "Suggestion",
    "Summary",
    "Synced",
    "Tenants",
    "Theme",
    "Timeline",
    "Trend",
    "Upload",
    "WFRError",
    "embed",
    "export",
    "include_object",
    "plot_families",
    "plot_graph",
    "plot_points",
    "plot_sweep",
    "read_records",
    "read_table",
    "show_report",
    "watch",
    "write_report",
]

# These bring in heavy libraries, so they are imported when first used.
_LAZY = {
    "FamilyStore": "store",
    "Files": "store.files",
    "Tenants": "store.tenants",
    "WFR": "estimator",
    "embed": "text.embedding.embed",
    "read_records": "inputs.reader",
    "read_table": "inputs.reader",
    "export": "outputs.export",
    "show_report": "outputs.report",
    "write_report": "outputs.report",
    "plot_families": "outputs.plots",
    "plot_graph": "outputs.plots",
    "plot_points": "outputs.plots",
    "plot_sweep": "outputs.plots",
    "include_object": "db.migrate",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
