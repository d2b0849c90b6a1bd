"""A figure whose files are no more readable than the inputs that it shows."""

import io
import os
from pathlib import Path
from typing import Any

from matplotlib import rcParams
from matplotlib.figure import Figure

from dstress.provenance import attributes_of
from dstress.provenance.access import ALL
from dstress.tables.disk import write_whole


class GuardedFigure(Figure):
    """A matplotlib figure that heeds `attrs["readers"]` when it is saved under a name."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure as matplotlib does."""
        readers = attributes_of(self).get("readers", ALL)
        if readers == ALL or not isinstance(fname, str | os.PathLike):
            super().savefig(fname, **options)
            return
        path, content = Path(fname), io.BytesIO()
        if not options.get("format"):
            path = path if path.suffix else path.with_suffix(f".{rcParams['savefig.format']}")
            options["format"] = path.suffix[1:]
        super().savefig(content, **options)
        write_whole(path, content.getvalue(), readers, durable=False)
