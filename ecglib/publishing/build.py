"""From chapters to HTML: run those whose page is stale, then render the book."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from ecglib.cache import watch
from ecglib.publishing.chapters import chapter_names, default_parameters, sync_twin
from ecglib.publishing.drift import drift_of, fail_on
from ecglib.publishing.execution import execute, side_by_side, usable_cores
from ecglib.publishing.freshness import other_files, page_digest, shared_digest
from ecglib.publishing.records import only_the_recorded_records
from ecglib.publishing.rendering import render
from ecglib.publishing.results import stored_in_notebook

_MOST_JOBS = 4  # each kernel takes up to 2 GB


def build_book(
    chapters: Sequence[str],
    parameters: Mapping[str, str],
    out: Path,
    check: bool = False,
    jobs: int | None = None,
    force: bool = False,
) -> Path:
    """Bring some chapters (all, if none is named) up to date, and return the book's first page.

    The other chapters appear as they were last run into ``out``. With ``check``, a chapter that
    has drifted from its recorded run fails the build, and only the records of that run are used.
    ``force`` runs fresh chapters too.
    """
    plan, out = plan_runs(chapters, parameters), out.resolve()
    html = out / "html"
    if html.exists() and any(html.iterdir()) and not (html / ".buildinfo").exists():
        raise ValueError(f"{html} is not a built book, and would be replaced. Use another --out.")
    with _sole_builder(out), only_the_recorded_records() if check else nullcontext():
        _bring_up_to_date(plan, out / "executed", check, jobs, force)
        render(out, force)
    return html / "index.html"


@contextmanager
def _sole_builder(out: Path) -> Iterator[None]:
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".build.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        print(f"Waiting for another build in {out} to finish", flush=True)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _bring_up_to_date(
    plan: Mapping[str, Mapping[str, Any]],
    executed: Path,
    check: bool,
    jobs: int | None,
    force: bool,
) -> None:
    recording = any(values.get("record") for values in plan.values())
    shared = shared_digest()  # first, so that an edit during the build is not missed
    digests = {name: page_digest(name, values, shared) for name, values in plan.items()}
    stale = list(plan)
    if not (force or check or recording):
        stale = [name for name in plan if not _is_fresh(name, digests[name], executed)]
    print(f"{len(stale)} of {len(plan)} chapters to run", flush=True)
    # A full run keeps the cores busy by itself, and a recording may be read by the next.
    one_at_a_time = recording or (not jobs and any(v.get("full") for v in plan.values()))
    jobs = jobs or min(usable_cores(), _MOST_JOBS)
    runs = [partial(_run, name, plan[name], digests[name], executed) for name in stale]
    side_by_side(runs, 1 if one_at_a_time else jobs)
    if check:
        fail_on([line for name in plan for line in drift_of(name, executed)])


def known_chapters(chapters: Sequence[str]) -> list[str]:
    """These names or files as chapter names, or all the names if none is given."""
    names = [Path(chapter).stem for chapter in chapters] or chapter_names()
    if unknown := [name for name in names if name not in chapter_names()]:
        raise ValueError(f"No chapter {unknown[0]!r}: choose from {', '.join(chapter_names())}.")
    return names


def plan_runs(chapters: Sequence[str], parameters: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Each chapter with those of the parameters that it has, converted to their types."""
    names = known_chapters(chapters)
    for name in names:
        sync_twin(name)
    defaults = {name: default_parameters(name) for name in names}
    for parameter in parameters:
        if not any(parameter in valid for valid in defaults.values()):
            lines = [f"  {name}: {', '.join(valid)}" for name, valid in defaults.items()]
            raise ValueError("\n".join([f"No parameter {parameter!r}. The valid ones:", *lines]))
    return {
        name: {k: _convert(k, text, valid[k]) for k, text in parameters.items() if k in valid}
        for name, valid in defaults.items()
    }


def _is_fresh(name: str, digest: str, executed: Path) -> bool:
    try:
        digest_then, files = json.loads((executed / f"{name}.inputs").read_bytes())
        json.loads((executed / f"{name}.ipynb").read_bytes())
    except (OSError, ValueError, TypeError):  # never run, or damaged since
        return False
    return digest_then == digest and watch.unchanged(files)


def _run(name: str, parameters: Mapping[str, Any], digest: str, executed: Path) -> None:
    note = executed / f"{name}.inputs"
    note.unlink(missing_ok=True)
    files = execute(name, parameters, executed)
    note.write_text(json.dumps([digest, other_files(files)]), encoding="utf-8")
    run = stored_in_notebook(executed / f"{name}.ipynb")
    if run.get("is_changed") and run["changes"]:  # now, since the page takes a while to render
        ecgs = "real" if run["real"] else "simulated"
        verdicts = verdicts_in_a_line(run["changes"])
        print(f"Verdict on {name}, with {ecgs} ECGs: {verdicts}\n", end="", flush=True)


def verdicts_in_a_line(changes: Mapping[str, Mapping[str, Any]]) -> str:
    """Of a run against its baseline. Only figures that clearly moved are named."""
    names: dict[str, list[str]] = {"better": [], "worse": [], "no clear change": []}
    for name, change in changes.items():
        names[change["verdict"]].append(name)
    n_unclear = len(names.pop("no clear change"))
    parts = [f"{verdict} in {', '.join(these)}" for verdict, these in names.items() if these]
    if n_unclear:
        parts.append(f"no clear change in {n_unclear} of {len(changes)} figures")
    return "; ".join(parts)


def _convert(name: str, text: str, default: Any) -> Any:
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False}[text.lower()]
        return (
            type(default)(text) if isinstance(default, int | float | str) else yaml.safe_load(text)
        )
    except (KeyError, ValueError):
        raise ValueError(f"{name} takes a value like {default!r}, not {text!r}.") from None
