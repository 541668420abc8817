"""Many recordings at once, on this machine's cores or on a Ray cluster."""

import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing.synchronize import Event
from pathlib import Path
from types import ModuleType

from detector.batch.run import Summary, detect_recording, doubts_about
from detector.config.detection import Settings
from detector.contacts import ContactSettings
from detector.plots import PlotSettings
from ingest.cores import usable_cores
from ingest.errors import InputError, MissingExtraError
from ingest.files import ReadOptions, Recording, open_recording
from ingest.wording import in_words

_PLACEHOLDER = re.compile(r"\{(name|dir)\}")


@dataclass(frozen=True)
class Task:
    """Paths are absolute, since another machine's working folder is not ours."""

    file: Path
    output: Path | None
    plots_output: Path | None
    contacts_output: Path | None = None
    picture_output: Path | None = None

    @property
    def outputs(self) -> list[Path]:
        paths = (self.output, self.plots_output, self.contacts_output, self.picture_output)
        return [path for path in paths if path]


@dataclass(frozen=True)
class Outcome:
    """Has a `summary` or an `error`."""

    summary: Summary | None = None
    error: str | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Method:
    """What is done to every file."""

    read_options: ReadOptions
    settings: Settings
    plot_settings: PlotSettings
    output_format: str | None = None
    contact_settings: ContactSettings | None = None
    rehearse: bool | None = None

    def detect(
        self,
        recording: Recording,
        output: Path | None,
        plots_output: Path | None,
        progress: Callable[[int], object] | None = None,
        contacts_output: Path | None = None,
        picture_output: Path | None = None,
    ) -> Summary:
        return detect_recording(
            recording,
            self.settings,
            self.plot_settings,
            output=output,
            output_format=self.output_format,
            plots_output=plots_output,
            progress=progress,
            contact_settings=self.contact_settings,
            contacts_output=contacts_output,
            picture_output=picture_output,
            rehearse=self.rehearse,
        )

    def detect_for(
        self, task: Task, recording: Recording, progress: Callable[[int], object] | None
    ) -> Summary:
        later = task.contacts_output, task.picture_output
        return self.detect(recording, task.output, task.plots_output, progress, *later)

    def apply(self, task: Task, progress: Callable[[int], object] | None = None) -> Outcome:
        try:
            with open_recording(task.file, self.read_options) as recording:
                warnings = (*recording.warnings, *doubts_about(recording, self.settings))
                summary = self.detect_for(task, recording, progress)
        except (InputError, MissingExtraError, OSError) as error:
            return Outcome(error=in_words(error))
        return Outcome(summary, warnings=warnings)


def is_pattern(path: Path | None) -> bool:
    return path is not None and bool(_PLACEHOLDER.search(str(path)))


def plan(
    files: Iterable[Path], output: Path | None, plots_output: Path | None, *others: Path | None
) -> list[Task]:
    """Fill in {name} and {dir}, and make the folders, if no result would replace another file's.

    `others` are the further outputs of a `Task`.
    """
    patterns = (output, plots_output, *others)
    tasks = [
        Task(file.absolute(), *(pattern and _filled(pattern, file) for pattern in patterns))
        for file in files
    ]
    readers = {task.file.resolve(): task for task in tasks}
    writers: dict[Path, Task] = {}
    for task in tasks:
        for path in task.outputs:
            path = path.resolve()
            if writers.get(path) is task:
                raise InputError("two kinds of result cannot go to the same place")
            if path in writers:
                raise InputError(
                    f"{writers[path].file} and {task.file} would both be written to {path}: "
                    "tell them apart with {name} or {dir}"
                )
            if readers.get(path, task) is not task:
                raise InputError(f"the result of {task.file} would replace the recording {path}")
            writers[path] = task
    for path in writers:
        path.parent.mkdir(parents=True, exist_ok=True)
    return tasks


def run_here(method: Method, tasks: list[Task], jobs: int | None) -> Iterator[tuple[Task, Outcome]]:
    """Each task with its outcome, as it finishes."""
    jobs = min(jobs or usable_cores(), len(tasks))
    if jobs == 1:
        yield from ((task, method.apply(task)) for task in tasks)
        return
    from detector.pipeline.chain import Chain  # loads Numba
    from detector.pipeline.second_core import compiling_on_two_cores

    with compiling_on_two_cores(method.settings):  # once, into the workers' cache
        Chain(method.settings, method.plot_settings, method.contact_settings).precompile()
    spawning = multiprocessing.get_context("spawn")
    stop = spawning.Event()
    pool = ProcessPoolExecutor(jobs, spawning, _Worker.start, (stop,))
    try:
        yield from _outcomes(
            {pool.submit(method.apply, task, _Worker.go_on): task for task in tasks}
        )
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


class _Worker:
    """A pool's process gives up its file when the parent says so, and never outlives it."""

    _stop: Event

    @classmethod
    def start(cls, stop: Event) -> None:
        cls._stop = stop
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=cls._end_with_parent, daemon=True).start()

    @classmethod
    def go_on(cls, _: int) -> None:
        if cls._stop.is_set():
            raise KeyboardInterrupt

    @staticmethod
    def _end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)


def run_on_ray(
    method: Method, tasks: list[Task], ray: ModuleType
) -> Iterator[tuple[Task, Outcome]]:
    """Like `run_here`. Ray runs a task again, elsewhere, if its node fails."""
    remote = ray.remote(num_cpus=1)(Method.apply)
    pending = [(remote.remote(method, task), task) for task in tasks]
    for task, outcome in _outcomes({result.future(): task for result, task in pending}):
        if outcome.error is None and not task.outputs[0].exists():
            outcome = Outcome(error=f"{task.outputs[0]} is on another node: share its folder")
        yield task, outcome


def _outcomes(futures: dict[Future[Outcome], Task]) -> Iterator[tuple[Task, Outcome]]:
    for future in as_completed(futures):
        error = future.exception()  # such as a worker that was killed
        outcome = Outcome(error=f"{type(error).__name__}: {error}") if error else future.result()
        yield futures[future], outcome


def _filled(pattern: Path, file: Path) -> Path:
    values = {"name": file.stem, "dir": str(file.parent)}
    return Path(_PLACEHOLDER.sub(lambda found: values[found[1]], str(pattern))).absolute()
