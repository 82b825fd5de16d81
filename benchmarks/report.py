"""The tables and the plot for the results of `throughput`."""

from . import common


def print_tables(results):
    hidden = ("shape", "stages")
    common.print_table([{k: v for k, v in row.items() if k not in hidden} for row in results])
    common.print_table(ratios(results))
    common.print_table([stage_shares(row) for row in results if "stages" in row])


def ratios(results):
    """How many times faster `cpu` is. aeon counts at its better n_jobs, for each figure apart."""
    rows = []
    for name in dict.fromkeys(row["workload"] for row in results):
        done = [row for row in results if row["workload"] == name and "fit s" in row]
        times = {r["contender"]: r | {"both": r["fit s"] + r["predict s"]} for r in done}
        ours, row = times.get("cpu"), {"workload": name}
        aeon = [r for contender, r in times.items() if contender.startswith("aeon")]
        for key, title in (
            ("fit s", "fit"),
            ("predict s", "predict"),
            ("both", "both"),
            ("one series ms", "one series"),
        ):
            if ours and aeon and key in ours:
                row[f"{title}, vs aeon"] = min(r[key] for r in aeon) / ours[key]
        for other in ("minirocket", "quant", "multiscale/cpu"):
            if ours and other in times:
                row[f"both, vs {other}"] = times[other]["both"] / ours["both"]
        if {"minirocket", "multiscale/cpu"} <= times.keys():
            row["multi-scale vs minirocket"] = (
                times["minirocket"]["both"] / times["multiscale/cpu"]["both"]
            )
        rows.append(row)
    if real := [row for row in rows if row["workload"] in common.SEVEN]:
        keys = [key for key in real[0] if key != "workload" and all(key in row for row in real)]
        means = {key: common.geometric_mean([row[key] for row in real]) for key in keys}
        rows.append({"workload": f"geometric mean of {len(real)} real sets"} | means)
    return rows


def stage_shares(row):
    stages, whole = row["stages"], sum(row["stages"].values())
    return (
        {"workload": row["workload"], "backend": row["contender"]}
        | {f"{stage} %": f"{100 * spent / whole:.0f}" for stage, spent in stages.items()}
        | {"bound on a GPU's gain": f"{whole / stages['forest']:.1f}"}
    )


def plot(results, path):
    from matplotlib.figure import Figure

    figure, lines = Figure(figsize=(10, 3.6), layout="constrained"), {}
    done = [row for row in results if row["shape"] and "fit s" in row]
    panels = (1, 100, "length (100 series)"), (0, 256, "series (256 points each)")
    for ax, (axis, fixed, label) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
        shown = [row for row in done if row["shape"][1 - axis] == fixed]
        for i, contender in enumerate(dict.fromkeys(row["contender"] for row in done)):
            own = [row for row in shown if row["contender"] == contender]
            if points := sorted((r["shape"][axis], r["fit s"] + r["predict s"]) for r in own):
                (lines[contender],) = ax.loglog(*zip(*points, strict=True), "o-", color=f"C{i}")
        sizes = sorted({row["shape"][axis] for row in shown})
        ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
        ax.set_xticks([], minor=True)
        ax.set(xlabel=label, ylabel="fit + predict, seconds")
        ax.label_outer()
        ax.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="outside right upper")
    figure.savefig(path, dpi=100)
