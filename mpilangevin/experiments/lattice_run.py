"""One lattice from t = 0, or from its checkpoint, to t_max."""

from __future__ import annotations

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, RunError
from ..config.settings import Config
from ..lattice.events import Events
from ..lattice.frame import LARGEST_VALUE
from ..lattice.stepper import Stepper
from ..lattice.sums import BlockSummer, Sums
from ..runtime.job import POLL_SECONDS, Job, Progress, Timetable
from ..runtime.recovery import newest_checkpoint
from ..sampling.philox import stream_key
from ..simulation.initial import file_starts, set_initial_fields
from ..simulation.series import Series
from ..storage.directory import RunDirectory
from ..storage.document import Document
from ..storage.fields import Slabs, read_fields, write_fields
from ..storage.writing import write_document

_MOST_PENDING_SAMPLES = 1024
_SLOW_DISK_BYTES_PER_SECOND = 100e6  # to allow for a checkpoint before one has been timed


def run_lattice(job: Job, config: Config) -> str | None:
    """Returns why it stopped early, or None if it finished."""
    options = {"threads": job.threads, "halo_depth": config.halo_depth}
    with Stepper(config.program(), config.lattice, job.team, **options) as stepper:
        return _LatticeRun(job, config, stepper).run()


def failure_message(config: Config, events: Events) -> str:
    """What to tell the user about the first step that went wrong."""
    return (
        f"blow-up at t = {config.time_of(events.first_failure):g}: a field passed "
        f"{LARGEST_VALUE:g} or became NaN. {config.model.advice_on_blow_up(config.parameters)}. "
        f"What was measured before is kept in {config.output.directory}"
    )


@dataclass(frozen=True)
class _Poll:
    """What the ranks must agree on before they go further."""

    events: Events
    sums: dict[str, Sums]
    stop_reason: str | None
    due: frozenset[str]
    seconds_per_step: float

    def merge(self, other: _Poll) -> _Poll:
        return _Poll(
            self.events.merge(other.events),
            {name: sums.merge(other.sums[name]) for name, sums in self.sums.items()},
            self.stop_reason or other.stop_reason,
            self.due | other.due,
            max(self.seconds_per_step, other.seconds_per_step),
        )


class _LatticeRun:
    def __init__(self, job: Job, config: Config, stepper: Stepper) -> None:
        self._job, self._config, self._stepper = job, config, stepper
        self._team, self._program = job.team, stepper.program
        self._files = RunDirectory(config.output.directory)
        names, self._probes = [x.name for x in config.model.public_fields()], config.model.probes()
        self._summers = {
            name: BlockSummer(config.lattice, stepper.grid.slab) for name in (*names, *self._probes)
        }
        self._series = Series(config, list(self._summers), self._summers[names[0]].block_sites)
        self._samples, self._snapshots = config.sample_steps(), config.snapshot_steps()
        self._next_sample = 0  # an index into _samples
        self._pending = 0  # samples that the summers hold
        self._absorbed_step: int | None = None
        self._clipped_before = self._clipped = 0
        self._initial_checksums = {
            name: start.checksum for name, start in file_starts(config).items() if start.checksum
        }
        size = 8 * config.lattice.sites * len(self._program.fields)
        self._timetable = Timetable(config.output, size / _SLOW_DISK_BYTES_PER_SECOND)

    def run(self) -> str | None:
        self._start()
        stepper, last_step = self._stepper, self._config.last_step
        first_step, stride = stepper.step, 0
        while True:
            poll = self._advance_and_poll(stride)
            self._take_in(poll)
            if stepper.step in self._snapshots:
                self._write_snapshot()
            if self._absorbed_step is not None and not self._program.moves_when_absorbed:
                self._skip_to_end()
            updates = (stepper.step - first_step) * self._config.lattice.sites
            now = self._config.time_of(stepper.step)
            self._job.report(Progress("t", now, self._config.t_max, updates))
            if stepper.step == last_step:
                self._save("finished")
                return None
            # Any job makes a step, or one that requeues itself could go round for ever.
            if poll.stop_reason and (stride or poll.stop_reason != "wall_time"):
                self._save("stopped")
                return poll.stop_reason
            if "checkpoint" in poll.due and stride:
                self._save("running")
            elif "results" in poll.due or not (stride or self._job.is_part):
                self._write_results("running")
            stride = max(1, min(4 * stride, int(POLL_SECONDS / poll.seconds_per_step)))

    def _start(self) -> None:
        config, stepper = self._config, self._stepper
        assert config.seed is not None
        key = stream_key(config.seed, config.first_replica)

        def load(path: Path, document: Document) -> None:
            read_fields(self._team, path, document, self._slabs())

        checkpoint = newest_checkpoint(self._job, self._files, load)
        if checkpoint is None:
            self._team.on_all(lambda: set_initial_fields(config, stepper, key))
            stepper.begin(0, key)
            return
        step = checkpoint.info["step"]
        if step > config.last_step:
            raise InputError(
                f"time.t_max: is {config.t_max:g}, but the run in {self._files.path} has already "
                f"reached t = {config.time_of(step):g}"
            )
        stepper.begin(step, key)
        self._absorbed_step = checkpoint.info["absorbed_step"]
        self._clipped_before = checkpoint.info["clipped"]
        self._initial_checksums = checkpoint.info.get("initial_checksums", {})
        # The sample at this very step is taken afresh. So one that was there only because the run
        # used to end here is dropped, as an unbroken run would never have had it.
        if self._team.is_root:
            self._series.restore(checkpoint)
            self._series.keep_up_to(step - 1)
        self._next_sample = int(np.searchsorted(self._samples, step))
        self._job.note(f"resuming at t = {config.time_of(step):g}")

    def _advance_and_poll(self, stride: int) -> _Poll:
        """Go about `stride` steps, measuring on the way, but not past a snapshot."""
        stepper, started, first = self._stepper, time.perf_counter(), self._stepper.step
        upcoming = self._snapshots[np.searchsorted(self._snapshots, first, "right") :][:1]
        target = int(min(first + stride, self._config.last_step, *upcoming))
        for step in self._samples[self._next_sample :][:_MOST_PENDING_SAMPLES].tolist():
            if step > target:
                stepper.advance(target - stepper.step)
                break
            stepper.advance(step - stepper.step)
            self._measure()
        seconds_per_step = (time.perf_counter() - started) / max(stepper.step - first, 1)
        needed = self._timetable.seconds_to_stop() + 2 * seconds_per_step
        own = _Poll(
            stepper.events(),
            {name: summer.take() for name, summer in self._summers.items()},
            self._job.stop_reason(self._config.output.wall_time, needed),
            self._timetable.due(),
            max(seconds_per_step, 1e-9),
        )
        return self._team.combine(own, _Poll.merge)

    def _measure(self) -> None:
        for name, summer in self._summers.items():
            probe, stepper = self._probes.get(name), self._stepper
            summer.add(stepper.field(name) if probe is None else stepper.probe(probe))
        self._next_sample += 1
        self._pending += 1

    def _take_in(self, poll: _Poll) -> None:
        events, config = poll.events, self._config
        if self._team.is_root and self._pending:
            with np.errstate(all="ignore"):  # samples after a blow-up are dropped below
                self._series.extend(self._samples[: self._next_sample][-self._pending :], poll.sums)
        self._pending = 0
        self._clipped = self._clipped_before + events.clipped
        if events.has_failed:
            message = failure_message(config, events)
            self._series.keep_up_to(events.first_failure - 1)
            self._write_results("failed", message=message)
            raise RunError(message)
        for can_absorb, last in zip(self._program.can_absorb, events.last_active, strict=True):
            if can_absorb and last < self._stepper.step and self._absorbed_step is None:
                self._absorbed_step = last + 1

    def _skip_to_end(self) -> None:
        """Nothing will change again, so one measurement serves for all that remain."""
        remaining = self._samples[self._next_sample :]
        if len(remaining):
            self._measure()
            for_all = {
                name: self._team.combine(summer.take(), Sums.merge)
                for name, summer in self._summers.items()
            }
            if self._team.is_root:
                self._series.extend(remaining, for_all)
        for step in self._snapshots[self._snapshots > self._stepper.step].tolist():
            self._stepper.step = step
            self._write_snapshot()
        self._stepper.step = self._config.last_step

    def _slabs(self) -> Slabs:
        fields = {name: self._stepper.field(name) for name in self._program.fields}
        return Slabs(fields, self._config.lattice.shape, self._stepper.grid.slab.start)

    def _document(self, **info: Any) -> Document:
        step, time_of = self._stepper.step, self._config.time_of
        return Document(self._config.as_dict(), {"step": step, "t": time_of(step), **info})

    def _record(self, status: str, **info: Any) -> Document:
        absorbed = self._absorbed_step
        if self._initial_checksums:
            info["initial_checksums"] = self._initial_checksums
        document = self._document(
            kind="lattice",
            status=status,
            absorbed_step=absorbed,
            absorbed_at=None if absorbed is None else self._config.time_of(absorbed),
            clipped=self._clipped,
            **info,
        )
        document.arrays = self._series.arrays()
        return document

    def _write_snapshot(self) -> None:
        path = self._files.snapshot(self._stepper.step)
        write_fields(self._team, path, lambda: self._document(kind="snapshot"), self._slabs())

    def _write_results(self, status: str, **info: Any) -> None:
        with self._timetable.writing("results"):
            path = self._files.results
            self._team.on_root(lambda: write_document(path, self._record(status, **info)))

    def _save(self, status: str) -> None:
        files = self._files
        with self._timetable.writing("checkpoint"):
            write_fields(
                self._team,
                files.checkpoint,
                lambda: self._record(status),
                self._slabs(),
                keep_old_as=files.previous_checkpoint,
            )
        self._write_results(status)
