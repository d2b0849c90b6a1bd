"""The progress bar of a run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn


@contextmanager
def progress_bar(total: int, done: int, *, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call for each finished chunk.

    A terminal gets a live bar on standard error. A log file gets a line for each tenth.
    """
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TextColumn("chunks")
    live = console.is_terminal or console.is_jupyter
    with Progress(
        *columns, console=console, auto_refresh=live, disable=not shown, redirect_stdout=False
    ) as bar:
        task = bar.add_task("Simulating", total=total, completed=done)

        def advance() -> None:
            nonlocal done
            done += 1
            bar.advance(task)
            if (
                shown
                and not live
                and done < total
                and 10 * done // total > 10 * (done - 1) // total
            ):
                console.print(bar.get_renderable())

        yield advance
