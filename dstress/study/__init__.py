"""The study: its schema, and its resolution into checked tables and arrays."""

from dstress.study.resolve import StudySource, resolve
from dstress.study.resolved import ResolvedStudy
from dstress.study.scenarios import Scenario
from dstress.study.schema import Study

__all__ = ["ResolvedStudy", "Scenario", "Study", "StudySource", "resolve"]
