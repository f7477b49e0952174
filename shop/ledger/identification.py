"""Evidence from the job or the mould that a count names: what is in the machine, and in which mode."""

from collections.abc import Sequence

from ..core.slots import Slot
from .editor import LedgerEditor
from .entries import Run
from .reports import identify


def follow_names(
    editor: LedgerEditor, machine: str, named: str | None, tool: str | None, since: int, listed: Sequence[Slot]
) -> None:
    """Put in the machine the job that the count names, or the first on its list that needs the mould that it names."""
    run = editor.ledger.open_run(machine)
    job = named

    def may_use_tool(name: str) -> bool:
        return editor.job(name).in_mode(editor.mode_for(machine, name, tool)).tool == tool

    if job is None and tool and not (run and (run.named or may_use_tool(run.job))):
        jobs = editor.schedule.problem.jobs
        candidates = [slot.job for slot in listed] + [each.id for each in jobs if machine in each.machines]
        fitting = (name for name in candidates if name in editor.schedule.instance.jobs)
        fitting = (name for name in fitting if may_use_tool(name) and editor.is_available(name))
        last = editor.runs(machine)[-1:]
        is_mounted = any(editor.job_of(each).tool == tool for each in last)
        job = None if is_mounted else next(fitting, None)
    if job is None or any(each.confirmed for _, _, each in editor.runs_of(job)[-1:] if run is None or run.job != job):
        return  # a machine goes on naming a job that it has finished
    if run is None or run.job != job:
        guessed = run if run and not run.named else None
        count_before = len(editor.runs(machine))
        run = identify(editor, machine, job, since)
        if guessed and guessed.basis == "counted" and len(editor.runs(machine)) <= count_before:
            run = _with_parts_of(editor, run, guessed)
    editor.set_run(machine, run._replace(named=run.named or named is not None))


def follow_tool(editor: LedgerEditor, machine: str, tool: str | None) -> None:
    """A job is made in the mode of the mould that its machine names, whichever was planned."""
    run = editor.ledger.open_run(machine)
    if run and run.mode and tool and editor.job_of(run).tool != tool:
        mode = editor.mode_for(machine, run.job, tool)
        if editor.job(run.job).in_mode(mode).tool == tool:
            editor.set_mode(machine, mode)
            editor.touched.add(machine)


def _with_parts_of(editor: LedgerEditor, run: Run, guessed: Run) -> Run:
    """The run with the parts that were credited to the job that was guessed in its place."""
    parts = guessed.share * (editor.job(guessed.job).quantity or 0)
    quantity = editor.job(run.job).quantity
    share = min(run.target, parts / quantity) if quantity else run.share
    return run._replace(share=share, measured_at=guessed.measured_at)
