"""The solvers side by side: a table of gaps and seconds, and a plot of the gap over time."""

import math
from statistics import geometric_mean
from typing import Any

from contestants import OURS, TARGET_GAP, Run, gap_between, run_ours, run_peer
from instances import CASES, SUITES
from isolation import NoAnswer, in_fresh_process
from printing import print_head, print_row

# In the mean, one case in which a peer finds nothing must not outweigh all the others.
WORST_PEER_GAP = 0.1
REHEARSAL_SECONDS, COMPILING_SECONDS, BUILDING_SECONDS = 3, 300, 40
PLOTTED = ("correlated-75x25", "nobel-eu-40-q3", "tree-60-q3", "modularity-40x4")
COLOURS = {OURS: "#2b6cb0", "scip": "#dd6b20", "highs": "#38a169", "cp-sat": "#805ad5"}

Results = dict[str, dict[str, Run]]


def compare(cases: list[str], solvers: list[str], seconds: float) -> Results:
    solvers = [name for name in solvers if any(can_take(name, case) for case in cases)]
    if not solvers:
        raise SystemExit("Of the peers, only SCIP takes mixed models.")
    print_head("case", "best objective", *(f"{name} {unit}" for name in solvers for unit in ("gap", "s")))
    results = {}
    for case in cases:
        runs = results[case] = race(case, solvers, seconds)
        best = min(run.objective for run in runs.values())
        cells = [cell for run in runs.values() for cell in (gap_text(run), seconds_text(run))]
        print_row(case, f"{best:,.0f}", *cells)
    if OURS in solvers and len(solvers) > 1:
        print(
            f"\nGeometric mean of the best peer's gap over ours (a peer's gap counts as at most "
            f"{WORST_PEER_GAP:.0%}, and any gap as at least {TARGET_GAP:.2%}):"
        )
        for suite, members in SUITES.items():
            if ratios := [advantage(results[case]) for case in members if case in results]:
                print(f"- {suite}, {len(ratios)} of {len(members)} cases: {geometric_mean(ratios):.1f}")
    return results


def can_take(solver: str, case: str) -> bool:
    """HiGHS's secants and CP-SAT need whole loads and linear rows."""
    return solver in (OURS, "scip") or case not in SUITES["mixed"]


def race(case: str, solvers: list[str], seconds: float) -> dict[str, Run]:
    """A rehearsal compiles our kernels, and its loads tell the peers how to scale and where to cut."""
    build = CASES[case]
    rehearsal = attempt(COMPILING_SECONDS, run_ours, build, min(seconds, REHEARSAL_SECONDS))
    if not rehearsal.loads:
        rehearsal = attempt(COMPILING_SECONDS, run_ours, build, 10 * REHEARSAL_SECONDS)
    if not rehearsal.loads:
        raise SystemExit(f"The rehearsal of {case} gave no solution to scale the peers by. {rehearsal.fault}")
    timeout = 2 * seconds + BUILDING_SECONDS
    runs = {
        name: attempt(timeout, run_ours, build, seconds)
        if name == OURS
        else attempt(timeout, run_peer, name, build, seconds, rehearsal.loads)
        if can_take(name, case)
        else Run(math.nan, fault="left out")
        for name in solvers
    }
    best = min(run.objective for run in (rehearsal, *runs.values()))
    for run in runs.values():
        if run.bound > best + 1e-6 * abs(best):
            run.fault = "false bound"
    return runs


def attempt(timeout: float, *call: Any) -> Run:
    try:
        return in_fresh_process(timeout, *call)
    except NoAnswer as reason:
        return Run(math.nan, fault=str(reason))


def gap_text(run: Run) -> str:
    if math.isfinite(run.gap):
        return f"{run.gap:.3%}"
    return run.fault or ("no bound" if run.loads else "no solution")


def seconds_text(run: Run) -> str:
    return "-" if math.isnan(run.seconds) else f"{run.seconds:.2f}"


def advantage(runs: dict[str, Run]) -> float:
    peer = min(WORST_PEER_GAP, *(run.gap for name, run in runs.items() if name != OURS))
    return max(peer, TARGET_GAP) / max(min(runs[OURS].gap, 1), TARGET_GAP)


def plot(results: Results, seconds: float, path: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    cases = list(results)
    if len(cases) > len(PLOTTED):
        cases = sorted(cases, key=lambda case: case not in PLOTTED)[: len(PLOTTED)]
    figure = Figure(figsize=(1 + 2.6 * len(cases), 3.2), layout="constrained")
    axes = figure.subplots(1, len(cases), sharey=True, squeeze=False)[0]
    for ax, case in zip(axes, cases, strict=True):
        for name, run in results[case].items():
            points = [(moment, gap_between(bound, objective)) for moment, bound, objective in run.history]
            moments, gaps = zip(*points, (run.seconds, run.gap), strict=True)
            shown = [min(max(gap, TARGET_GAP), 1) for gap in gaps]
            ax.step(moments, shown, where="post", color=COLOURS[name], label=name, marker="o", markevery=[-1])
        ax.set(
            title=case, xlabel="seconds", yscale="log", xlim=(0, 1.08 * seconds), ylim=(TARGET_GAP / 1.5, 1.5)
        )
        ax.yaxis.set_major_formatter(FuncFormatter(lambda gap, _: f"{100 * gap:g}%"))
        ax.grid(alpha=0.3)
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("proven gap (100%: no solution)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
