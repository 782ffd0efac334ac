"""The paper's Tables 1 to 3 afresh, the live room, a tight grid limit, and the targets."""

import argparse
import statistics
from dataclasses import replace

from benchmarks.planning.measure import exact, greedy, line_by_line, measure, paper_mip
from benchmarks.planning.problems import live_room, paper_like, with_grid_limit
from controller.planning import solve

TYPES = (1, 5, 10)
SIZES = (6, 12, 20, 50, 100, 400, 4000)
ALL_SIZES = (6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 75, 100, 200, 300, 400, 4000)
METHODS = {
    paper_mip: "Paper's MIP",
    line_by_line: "Line-by-line greedy",
    greedy: "Our greedy",
    exact: "Our exact",
}
MOST_REQUESTS = {paper_mip: 50, line_by_line: 400}
"""Beyond this the MIP has half a million rows, and the line-by-line greedy takes minutes."""
LIMIT_S = 10


def cell(run, optimum):
    if run is None:
        return "stopped"
    found = (
        "no plan" if run.cost is None else f"{run.cost:.2f}{' *'[run.proven]} {1 - optimum / run.cost:z6.1%}"
    )
    return f"{found} {run.seconds:7.3f} {run.peak_mb:4.0f}"


def tables(sizes, mip_cap_s, seed):
    print("Each method: cost (* proven), gap to the exact cost as a share of its own, CPU seconds, peak MB.")
    print(f"The MIP has {mip_cap_s:g} s, and {4 * mip_cap_s:g} s at 20 requests. A dash is not run.\n")
    print("Types Requests", *(f"{name:>30}" for name in METHODS.values()))
    runs = {}
    for types in TYPES:
        for requests in sizes:
            problem, row = paper_like(types, requests, seed), {}
            for method in METHODS:
                limit_s = mip_cap_s * (4 if requests == 20 else 1) if method is paper_mip else LIMIT_S
                if requests <= MOST_REQUESTS.get(method, requests):
                    row[method] = measure(method, problem, limit_s)
            cells = [cell(row[method], row[exact].cost) if method in row else "-" for method in METHODS]
            print(f"{types:5} {requests:8}", *(f"{text:>30}" for text in cells), flush=True)
            runs[types, requests] = row
    return runs


def targets(runs, seed):
    def report(claim, figures, met, prefixes=("", "", "")):
        shown = " ".join(
            f"{f'{prefix}{figure:.1f}':>8}" for prefix, figure in zip(prefixes, figures, strict=True)
        )
        print(f"{claim:<68}{shown}  {'met' if all(map(met, figures)) else 'MISSED'}")

    def ratios(slow, fast):
        pairs = [(runs[types, slow[1]][slow[0]], runs[types, fast[1]][fast[0]]) for types in TYPES]
        # A run that was stopped has no time, and one of ours that was not proven meets no target.
        return [
            a.seconds / b.seconds if a and b and (b.proven or fast[0] is greedy) else float("nan")
            for a, b in pairs
        ]

    print(f"\n{'Targets, for 1, 5 and 10 types':<68}")
    report(
        "400 requests: line-by-line / our greedy, at least 50",
        ratios((line_by_line, 400), (greedy, 400)),
        lambda r: r >= 50,
    )
    compared = [row for row in runs.values() if row.get(line_by_line) and row[line_by_line].charges]
    same = sum(row[line_by_line].charges == row[greedy].charges for row in compared)
    verdict = "met" if same == len(compared) else "MISSED"
    print(f"{'The two give the same plan':<68}{f'{same} of {len(compared)}':>26}  {verdict}")
    report(
        "400 requests: line-by-line / our exact, above 1",
        ratios((line_by_line, 400), (exact, 400)),
        lambda r: r > 1,
    )
    capped = ["" if (run := runs[types, 20][paper_mip]) and run.proven else ">" for types in TYPES]
    report(
        "20 requests: paper's MIP / our exact, at least 100",
        ratios((paper_mip, 20), (exact, 20)),
        lambda r: r >= 100,
        capped,
    )
    report(
        "Our exact at 4,000 requests: peak MB, under 300",
        [runs[types, 4000][exact].peak_mb for types in TYPES],
        lambda mb: mb < 300,
    )
    for types in TYPES:
        runs[types, "quarters"] = {
            exact: measure(exact, paper_like(types, 400, seed, bands_per_hour=4), LIMIT_S)
        }
    report(
        "Our exact at 400 requests: quarter-hour / hourly bands, at most 10",
        ratios((exact, "quarters"), (exact, 400)),
        lambda r: r <= 10,
    )


def live_rooms(seed):
    def limited(number):
        return with_grid_limit(live_room(number), 0.5)

    def peaked(number):
        return replace(live_room(number), peak_price=10, peak_paid_kwh=60)

    print("\nLive rooms, 36 bands, stopping within 0.3% or at 2 s: medians, and gaps to the bound")
    print(f"{'':34}  greedy ms     gap   exact ms     gap  slowest ms")
    for name, make, count in (
        ("36 chargers", live_room, 20),
        ("36 chargers, half on solar", lambda number: live_room(number, solar_share=0.5), 20),
        ("504 chargers, 980 batteries", lambda number: live_room(number, scale=14), 5),
        ("36 chargers, half the peak allowed", limited, 5),
        ("36 chargers, a demand charge", peaked, 3),
    ):
        problems = [make(seed + number) for number in range(count)]
        best = [solve(problem, time_limit_s=2, gap=0.003) for problem in problems]
        line = f"{name:34}"
        for plans in ([solve(problem, "greedy") for problem in problems], best):
            gaps = [1 - (b.lower_bound or 0) / plan.cost for plan, b in zip(plans, best, strict=True)]
            median_ms = 1e3 * statistics.median(plan.solve_seconds for plan in plans)
            line += f"{median_ms:11.0f} {statistics.median(gaps):7.2%}"
        print(f"{line} {1e3 * max(plan.solve_seconds for plan in best):11.0f}", flush=True)


def tight_limit(seed):
    problem = with_grid_limit(paper_like(5, 100, seed), 0.26)
    print("\n100 requests of 5 types, with 26% of the unlimited peak allowed")
    print(f"greedy {solve(problem, 'greedy').cost:.2f}")
    for limit_s in (1, 10):
        plan = solve(problem, time_limit_s=limit_s)
        print(f"{limit_s:4} s {plan.cost:.2f}, {1 - (plan.lower_bound or 0) / plan.cost:.1%} above the bound")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.planning", description=__doc__)
    parser.add_argument("--all-sizes", action="store_true", help="every size in the paper's tables")
    parser.add_argument("--mip-cap", type=float, default=5, metavar="S", help="seconds for the paper's MIP")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    runs = tables(ALL_SIZES if options.all_sizes else SIZES, options.mip_cap, options.seed)
    targets(runs, options.seed)
    live_rooms(options.seed)
    tight_limit(options.seed)


if __name__ == "__main__":
    main()
