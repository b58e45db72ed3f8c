"""The commands that read results: analyze, plot and export."""

from __future__ import annotations

import json
import sys
from argparse import Namespace
from typing import Any

from ..analysis import report
from ..analysis.export import export as export_csv
from ..analysis.export import table_of, write_csv
from ..analysis.notation import with_error
from .arguments import number, optional_number

_FITTED = (*report.EXPONENTS, "interface_slope", "beta", "critical_value")
_LOCAL_VALUES_SHOWN = 4


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    window = arguments.window and [number("--window", each) for each in arguments.window]
    return {"window": window, "critical_value": optional_number(arguments, "critical_value")}


def analyze(arguments: Namespace) -> None:
    options: dict[str, Any] = _fit_options(arguments) | {
        "critical_error": optional_number(arguments, "critical_error") or 0.0
    }
    groups = [arguments.directories] if arguments.pool else arguments.directories
    reports = [report.analyze(each, **options) for each in groups]
    if arguments.json:
        print(json.dumps(reports[0] if len(reports) == 1 else reports))
    else:
        print("\n".join(line for each in reports for line in _describe(each)))
        print("Errors are statistical. Corrections to scaling and any offset from a_c add to them.")


def _describe(found: dict[str, Any]) -> list[str]:
    lines = [found["directory"] + (f" looks {found['regime']}" if "regime" in found else "")]
    if "pooled" in found:
        lines.append(f"  pooled {len(found['pooled']):,} runs, as replicas of one")
    if "tasks" in found:
        lines[0] += f" is an array over {found['parameter']}, so each task is fitted on its own"
        lines += [f"  {line}" for task in found["tasks"] for line in _describe(task)]
    for name, fit in ((name, found[name]) for name in _FITTED if name in found):
        if fit["value"] is None:
            continue
        line = f"  {name} = {with_error(fit['value'], fit['error'])}"
        line += f"   (known: {fit['known']:g})" if "known" in fit else ""
        line += "   fitted from {:g} to {:g}".format(*fit["window"]) if "window" in fit else ""
        lines.append(line)
        if local := fit.get("local"):
            latest = list(zip(local["t"], local["value"], local["error"], strict=True))[::-10]
            cells = [
                f"{with_error(*rest)} at t = {t:g}"
                for t, *rest in latest[:_LOCAL_VALUES_SHOWN]
                if rest[0]
            ]
            lines.append(f"    local: {'; '.join(reversed(cells))}")
    return lines + [f"  warning: {each}" for each in found["warnings"]]


def plot(arguments: Namespace) -> None:
    from ..analysis import figures

    numbers = {name: optional_number(arguments, name) for name in ("time", "theta", "nu", "z")}
    words = {name: getattr(arguments, name) for name in ("kind", "labels", "field")}
    options: dict[str, Any] = _fit_options(arguments) | numbers | words
    print(f"Figure: {figures.plot(arguments.directories, arguments.output, **options)}")


def export(arguments: Namespace) -> None:
    if arguments.output == "-":
        write_csv(table_of(arguments.directory), sys.stdout)
    else:
        print(f"Wrote {export_csv(arguments.directory, arguments.output)}")
