"""What the public calls return. All of it is frozen."""

from wfr_graph.values.results.changes import Event, Move, Refreshed, Synced
from wfr_graph.values.results.clusterings import (
    Answer,
    Assignment,
    Clustering,
    Evaluation,
    Level,
    Tabular,
    one_type,
)
from wfr_graph.values.results.corrections import Correction, Explanation, Part, Suggestion
from wfr_graph.values.results.families import (
    Breakdown,
    Cell,
    FamilyView,
    Mean,
    Relative,
    Summary,
    Theme,
    Timeline,
    Trend,
)
from wfr_graph.values.results.findings import Findings, Reaches
from wfr_graph.values.results.members import (
    UNSPACED,
    Duplicates,
    Member,
    Neighbor,
    Page,
    RecordView,
    is_prose,
    text_of,
)
from wfr_graph.values.results.status import Info, Insertion, Problem

__all__ = [
    "UNSPACED",
    "Answer",
    "Assignment",
    "Breakdown",
    "Cell",
    "Clustering",
    "Correction",
    "Duplicates",
    "Evaluation",
    "Event",
    "Explanation",
    "FamilyView",
    "Findings",
    "Info",
    "Insertion",
    "Level",
    "Mean",
    "Member",
    "Move",
    "Neighbor",
    "Page",
    "Part",
    "Problem",
    "Reaches",
    "RecordView",
    "Refreshed",
    "Relative",
    "Suggestion",
    "Summary",
    "Synced",
    "Tabular",
    "Theme",
    "Timeline",
    "Trend",
    "is_prose",
    "one_type",
    "text_of",
]
