"""Training into an output directory, with checkpoints."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from cutwater import training
from cutwater.api.policy import Policy, open_policy
from cutwater.api.train import begin, carry_on
from cutwater.errors import Finding, InputError, SolveError, StorageError
from cutwater.problem import Problem
from cutwater.settings.schema import Checkpointing
from cutwater.storage.atomic import write_text, writing
from cutwater.storage.changes import file_changes
from cutwater.storage.directory import Output, policy_path, write_json
from cutwater.storage.origin import Origin
from cutwater.storage.policy_file import write_policy
from cutwater.storage.summary import summarise
from cutwater.storage.tables import write_table
from cutwater.storage.training_tables import convergence_table, cut_selection_table
from cutwater.training import TrainingState
from cutwater.training.stopping import check_rules


@dataclass(frozen=True)
class Start:
    """How the command line asks a run to start. A checkpoint to resume goes before a warm start."""

    resume: bool = False
    overwrite: bool = False
    warm_start: Path | None = None


class Run:
    """One job's work on an output directory, which it must have locked. Every rank makes one."""

    def __init__(self, problem: Problem, output: Output, start: Start, threads: int, began: float) -> None:
        """`began` is the `time.perf_counter` at which the job started."""
        check_study(problem, output.path)
        self.problem, self.output, self.threads = problem, output, threads
        self.notes = notes_on(problem)
        self.earlier_summary = output.read_summary()
        self.resumed = False
        self._began, self._checkpoints, self._checkpoint_seconds = began, 0, 0.0
        # One rank looks, since the nodes' views of a shared disk may lag.
        self._occupied = output.ranks.broadcast(os.path.lexists(output.policy))
        self._has_old_results = self._occupied
        self._saved_iterations: int | None = None  # of this policy, in the directory's file
        self.policy = self._open(start)
        self.first_iteration = self.policy.iterations
        self._saved_at = time.perf_counter()
        self._setup_seconds = self._saved_at - began
        if len(set(output.ranks.gather((self.policy.iterations, self.policy.lower_bound)))) > 1:
            raise StorageError(
                f"{output.policy}: differs between the ranks. Put it on a disk that all share."
            )

    def train(self, interrupt: threading.Event, watch: Callable[[], None]) -> None:
        """Trains and writes the results, also when it is interrupted or a stage has no optimum."""
        state, output = self.policy._state, self.output

        def after_iteration(_: TrainingState) -> None:
            if output.ranks.rank == 0:
                watch()
                self._checkpoint_if_due()

        with output.ranks.together():
            if output.ranks.rank == 0:
                self._prepare()
        try:
            training.train(
                self.problem,
                state,
                threads=self.threads,
                ranks=output.ranks,
                after_iteration=after_iteration,
                interrupt=interrupt,
            )
        except SolveError as error:
            state.stop_reason = "solve_failed"
            raise SolveError(f"{error} {self._keep_evidence(error)}", error.lp) from error
        with output.ranks.together():
            if output.ranks.rank == 0:
                self._save()

    def _open(self, start: Start) -> Policy:
        settings, output = self.problem.settings, self.output
        named = self._named_policy()
        if not settings.training.enabled:
            if start.warm_start or start.overwrite:
                remedy = "Enable training, or leave out --warm-start and --overwrite."
                raise InputError(Finding("config.json", "training.enabled", "is false", remedy))
            return self._trained(named)
        if start.resume or (settings.policy.mode == "resume" and not (start.overwrite or start.warm_start)):
            if self._occupied:
                return self._resume(output.policy)
            if settings.policy.mode == "resume" and named != output.policy:
                return self._resume(named)
            self.notes.append(f"{output.path} has no checkpoint yet, so training starts from the beginning.")
        by_settings = settings.policy.mode == "warm_start" and start.warm_start is None
        if self._occupied and not start.overwrite and not (by_settings and named == output.policy):
            remedy = "Go on with --resume, replace it with --overwrite, or choose another directory."
            raise InputError(Finding(str(output.path), "", "already holds a policy", remedy))
        if settings.policy.mode == "fresh" and named != output.policy:
            self.notes.append(
                f"policy.path is not read when policy.mode is fresh. The policy is {output.policy}."
            )
        return begin(self.problem, named if by_settings else start.warm_start)

    def _named_policy(self) -> Path:
        """The file of `policy.path`. Cobre's cases call the one in the output directory `./policy`."""
        name = self.problem.settings.policy.path
        if name is None or Path(name) == Path("policy"):
            return self.output.policy
        return policy_path(self.output.path / name)

    def _trained(self, path: Path) -> Policy:
        if not path.is_file():
            fault = f"is false, and there is no policy at {path}"
            raise InputError(
                Finding("config.json", "training.enabled", fault, "Train first, or set policy.path.")
            )
        policy = open_policy(path)._on(self.problem)
        if self._occupied:
            if path != self.output.policy and open_policy(self.output.policy).digest != policy.digest:
                fault = f"already holds a policy other than {path}"
                raise InputError(Finding(str(self.output.path), "", fault, "Choose another directory."))
            self._saved_iterations = policy.iterations
        return policy

    def adopt(self) -> None:
        """In place of training: makes the directory whole around a policy that was trained elsewhere."""
        with self.output.ranks.together():
            if self.output.ranks.rank == 0 and not (self._occupied and self.earlier_summary):
                self._save()

    def _resume(self, path: Path) -> Policy:
        try:
            policy = open_policy(path)
            self._saved_iterations = policy.iterations if path == self.output.policy else None
        except StorageError:
            if path != self.output.policy or not self.output.previous_policy.exists():
                raise
            policy = open_policy(self.output.previous_policy)
            policy._state.warn(f"{path} was damaged, so training resumed from the checkpoint before it.")
            self._occupied = False  # the damaged file must not replace the good one
        before = policy._origin
        carry_on(policy, self.problem)
        if edits := file_changes(before, policy._origin):
            self.notes.append(f"{'; '.join(edits)}, but the problem is the same.")
        self.resumed = True
        return policy

    def _prepare(self) -> None:
        """Finds out before training whether the results can be written."""
        output = self.output
        with writing(output.convergence.parent):
            output.convergence.parent.mkdir(exist_ok=True)
            if not os.access(output.convergence.parent, os.W_OK):
                raise PermissionError("Permission denied")
            output.failed_lp.unlink(missing_ok=True)
        for name, data in self.problem.exports.items():
            if isinstance(data, pa.Table):
                write_table(data, output.path / name)
            else:
                write_json(output.path / name, data)
        if self._occupied and not self.resumed:
            self._save()  # or a job killed before its first checkpoint would resume the old policy

    def _checkpoint_if_due(self) -> None:
        started = time.perf_counter()
        if is_due(
            self.problem.settings.policy.checkpointing, self.policy.iterations, started - self._saved_at
        ):
            self._checkpoints += 1
            self._save()
            self._checkpoint_seconds += time.perf_counter() - started

    def _save(self) -> None:
        state, origin, output = self.policy._state, self.policy._origin, self.output
        output.check_lock()
        advanced = state.iterations != self._saved_iterations
        if advanced and self._has_old_results:
            output.retire_results()
            self._has_old_results = False
        worth_keeping = advanced and self._occupied and self._saved_iterations != 0
        write_policy(output.policy, state, origin, output.previous_policy if worth_keeping else None)
        self._occupied, self._saved_iterations = True, state.iterations
        write_table(convergence_table(state, origin), output.convergence)
        write_table(cut_selection_table(state, origin), output.cut_selection)
        self._write_summary(origin)
        self._saved_at = time.perf_counter()

    def _write_summary(self, origin: Origin) -> None:
        summary = summarise(self.policy._state, origin, self.output.ranks.size, self.threads)
        summary["notes"] = self.notes
        summary["run"] = {
            "first_iteration": self.first_iteration + 1,
            "iterations": self.policy.iterations - self.first_iteration,
            "setup_seconds": self._setup_seconds,
            "checkpoints": self._checkpoints,
            "checkpoint_seconds": self._checkpoint_seconds,
            "wall_seconds": time.perf_counter() - self._began,
            "cpu_seconds": time.process_time(),
        }
        # What a simulation or an audit said of these same cuts still holds.
        kept = self.earlier_summary if self._has_old_results else {}
        self.output.write_summary(summary | {key: value for key, value in kept.items() if key not in summary})

    def _keep_evidence(self, error: SolveError) -> str:
        """Saves the failing LP and the cuts so far, and says where."""
        output, said = self.output, []
        if output.ranks.rank == 0:
            with suppress(StorageError):
                self._save()
                said.append(f"The cuts so far are in {output.policy}.")
            if error.lp is not None:
                with suppress(StorageError):
                    write_text(output.failed_lp, error.lp)
                    said.append(f"The LP is in {output.failed_lp}.")
        return " ".join(said) or f"Nothing could be saved in {output.path}."


def is_due(rule: Checkpointing, iteration: int, seconds_since_last: float) -> bool:
    """Whether to write a checkpoint after `iteration`."""
    if rule.enabled is False:
        return False
    first, interval = rule.initial_iteration, rule.interval_iterations
    since = iteration - (first or 0)
    counted = iteration == first or (interval is not None and since > 0 and since % interval == 0)
    return counted or seconds_since_last >= rule.interval_seconds


def check_study(problem: Problem, output: Path | None = None) -> None:
    """Raises now what would otherwise stop a run after its start."""
    check_rules(problem)
    if problem.settings.simulation.enabled:
        from cutwater import simulation

        simulation.check(problem, output)


def notes_on(problem: Problem) -> list[str]:
    notes, unused = list(problem.notes), problem.settings.unused_keys()
    if unused and not any(unused[0] in note for note in notes):
        notes.append(f"These settings tune Cobre's own solver or files, and are unused: {', '.join(unused)}.")
    return notes
