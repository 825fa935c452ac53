"""The commands that go from data to a model."""

from __future__ import annotations

import hashlib
import itertools
import shlex
from argparse import Namespace
from pathlib import Path

import fishmdp as fm
from fishmdp.cli.options import assignments, reading
from fishmdp.cli.output import Output
from fishmdp.model.base import record_of
from fishmdp.report.content import beyond_notes
from fishmdp.support.errors import collect_warnings, warn
from fishmdp.support.io.archive import writing
from fishmdp.support.io.toml_text import format_toml
from fishmdp.support.limits import read_bytes


def assess(options: Namespace) -> None:
    """Assess a stock, advise on next year's catch, and write the model and a report."""
    from fishmdp.fitting.assessment.result import details_of
    from fishmdp.report.stocks import of_advice

    output = Output(options.json, options.out, options.files)
    with collect_warnings(show=False) as given:
        assessment = fm.assess(
            options.files,
            options.growth,
            index=options.index or None,
            fixed=assignments("--fixed", options.fixed),
            priors=False if options.no_priors else _priors(options.prior),
            timing=assignments("--timing", options.timing),
            **reading(options),
        )
        output.table("estimates", assessment.to_frame())
        for name in ("years", "indices", "checks", "retrospective"):
            output.table(name, assessment.to_frame(name))
        model = assessment.model(options.price, options.discount_rate)
        advice = assessment.advice(
            risk=options.risk,
            years=options.years,
            price=options.price,
            discount_rate=options.discount_rate,
            seed=options.seed,
        )
    for warning in beyond_notes(given, () if options.json else advice.notes):
        warn(warning)
    content = of_advice(advice)
    content.model = model
    output.say(
        "\n".join(content.answer),
        quota=advice.quota,
        accepted=advice.accepted,
        reasons=advice.reasons,
        year=advice.year,
        growth=assessment.growth,
        parameters=assessment.parameters,
        standard_errors=assessment.standard_errors,
        msy=assessment.msy,
        status=assessment.status,
        log_likelihood=assessment.log_likelihood,
    )
    output.table("options", advice.table)
    output.show(*content.tables[: 2 if advice.accepted else 1])
    said = () if options.json else details_of(assessment).rejection  # in the first line
    output.note([note for note in advice.notes if note not in said])
    if output.folder is not None:
        path = save_beside_edits(model, output)
        command = f"fishmdp compare {shlex.quote(str(path))}"
        hint = f"To see what a better survey is worth: {command}"
        output.say(hint if advice.accepted else None, model=str(path))
    output.report(content, options.warnings)
    output.finish()


def fit(options: Namespace) -> None:
    """Fit a growth curve, and write its model."""
    one_file = options.out is not None and options.out.lower().endswith(".toml")
    output = Output(options.json, None if one_file else options.out, options.files)
    fixed = assignments("--fixed", options.fixed)
    result = fm.fit(options.files, options.growth, fixed, **reading(options))
    model = None if options.out is None else result.model()  # it may refuse, so before any file
    output.say(
        repr(result),
        growth=result.growth,
        parameters=result.parameters,
        standard_errors=result.standard_errors,
        unidentified=result.unidentified,
    )
    output.csv("parameters", result.to_frame())
    output.figure("fit", result, None)
    if model is not None:
        path = output.path("model.toml") or options.out
        _save_keeping_old(model, Path(path), output)
        output.say(f"Wrote the model; solve it with: fishmdp solve {path}", model=str(path))
    output.finish()


def _priors(given: list[str]) -> dict[str, tuple[float, float] | None] | None:
    priors: dict[str, tuple[float, float] | None] = {}
    for name, value in assignments("--prior", given).items():
        match value:
            case None:
                priors[name] = None
            case [float(median), float(log_sd)]:
                priors[name] = median, log_sd
            case _:
                raise fm.ModelError(
                    f"--prior {name} cannot be read; write --prior {name}=MEDIAN,LOG_SD or "
                    f"--prior {name}=none"
                )
    return priors or None


def save_beside_edits(model: fm.Model, output: Output) -> Path:
    """Write model.toml, or the next free name if that file was edited by hand."""
    folder = output.folder or Path()

    def signed(body: bytes) -> bytes:
        mark = hashlib.sha256(body).hexdigest()[:12]
        return (
            f"# Written by fishmdp assess, which leaves it alone once edited ({mark})\n".encode()
            + body
        )

    def is_free(path: Path) -> bool:
        if not path.is_file():
            return not path.exists()
        old = read_bytes(path)
        return old == signed(old.partition(b"\n")[2])

    names = itertools.chain(["model.toml"], (f"model.{n}.toml" for n in itertools.count(2)))
    name = next(name for name in names if is_free(folder / name))
    path = output.path(name) or folder / name
    with writing(path) as file:
        file.write(signed(format_toml(record_of(model)).encode()))
    if name != "model.toml":
        warn(f"{folder / 'model.toml'} has your edits and was left alone; this fit is in {path}")
    return path


def _save_keeping_old(model: fm.Model, path: Path, output: Output) -> None:
    """Write a model file; one that was there may hold edits by hand, so it is kept."""
    new = format_toml(record_of(model)).encode()
    if path.is_file() and (old := read_bytes(path)) != new:
        copies = (path.with_name(f"{path.name}.{n}.bak") for n in itertools.count(1))
        copy = next(copy for copy in copies if not copy.exists())
        with writing(copy) as file:
            file.write(old)
        output.say(f"Kept the earlier {path} as {copy}.", backup=str(copy))
    with writing(path) as file:
        file.write(new)
