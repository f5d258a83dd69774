"""The charts of the manual's page on performance, drawn from the points that the sections saved."""

import json
from statistics import median

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

WIN, LOSS = "#1f77b4", "#d95f02"
WIDTH = 8.5
COLUMNS = 3
MARKERS = "*osD^v<"
# The error axis is logarithmic in the excess over TT-SVD, so that 1.01 and 2 both show.
EXCESSES = (0, 0.01, 0.1, 1, 10)
TITLES = {
    "pines": "Indian Pines",
    "video30": "video",
    "synthetic": "a train with noise",
    "photo": "photograph",
}


def draw_charts(folder):
    charts = {
        "dense": time_against_error,
        "tolerance": speed_at_a_tolerance,
        "codec": size_and_speed,
        "small-files": file_sizes,
    }
    for section, draw in charts.items():
        if (path := folder / f"{section}.json").exists():
            figure = draw(json.loads(path.read_text()))
            figure.savefig(folder / f"{draw.__name__.replace('_', '-')}.png", dpi=110)


def title(case):
    name, comma, form = case.partition(",")
    return TITLES.get(name, name) + comma + form


def time_against_error(points):
    # The other cases are forms of these.
    cases = [case for case in dict.fromkeys(point["case"] for point in points) if "," not in case]
    libraries = list(dict.fromkeys(point["library"] for point in points))
    rows = -(-len(cases) // COLUMNS)
    figure = Figure(figsize=(WIDTH, 2.2 * rows + 1), layout="constrained")
    legend = {}
    for number, case in enumerate(cases, 1):
        axes = figure.add_subplot(rows, COLUMNS, number, title=title(case), xscale="log")
        own = [point for point in points if point["case"] == case]
        for point in own:
            style = libraries.index(point["library"])
            look = {"color": f"C{style}", "markersize": 7 if style else 15}
            (legend[point["library"]],) = axes.plot(
                point["seconds"], point["error"] - 1, MARKERS[style], **look
            )
        errors = [point["error"] for point in own]
        axes.axhline(0, color="0.8", zorder=0)
        axes.margins(0.15)
        axes.set_yscale("symlog", linthresh=EXCESSES[1])
        axes.set_yticks(EXCESSES, [f"{1 + excess:g}" for excess in EXCESSES])
        axes.set_ylim(min(0, min(errors) - 1) - 0.005, 2 * max(EXCESSES[-1], *errors))
        label_plainly(axes.xaxis, (1, 3), "{:g}")
    figure.supxlabel("seconds (further left is faster)", fontsize="medium")
    figure.supylabel("error over TT-SVD's (lower is better)", fontsize="medium")
    figure.legend(
        legend.values(), legend.keys(), loc="outside upper center", ncols=4, frameon=False, fontsize=8.5
    )
    return figure


def speed_at_a_tolerance(points):
    figure = Figure(figsize=(WIDTH, 0.2 * len(points) + 0.8), layout="constrained")
    ratios = {f"{title(point['case'])}, tol {point['tol']:g}": point["leads"] for point in points}
    draw_ratios(figure.add_subplot(xlabel="Gram TT-SVD's time over ours"), ratios)
    return figure


def file_sizes(points):
    figure = Figure(figsize=(WIDTH, 0.2 * len(points) + 0.8), layout="constrained")
    ratios = {"{data}, tol {value:g}".format(**point): [point["peer"] / point["ours"]] for point in points}
    draw_ratios(figure.add_subplot(xlabel="the best other compressor's bytes over ours"), ratios)
    return figure


def size_and_speed(points):
    """Each field has a bar for the median of its bounds, and a line across them."""
    panels = {
        "the better of SZ3's and SPERR's bytes over ours": lambda point: point["peer"] / point["ours"],
        "our speed of encoding over SZ3's": lambda point: point["encode"],
        "our speed of decoding over SZ3's": lambda point: point["decode"],
    }
    fields = dict.fromkeys(point["data"] for point in points)
    figure = Figure(figsize=(WIDTH, len(panels) * (0.2 * len(fields) + 0.6)), layout="constrained")
    for axes, (heading, ratio) in zip(figure.subplots(len(panels), sharex=True), panels.items(), strict=True):
        draw_ratios(
            axes, {name: [ratio(point) for point in points if point["data"] == name] for name in fields}
        )
        axes.set_title(heading, fontsize="medium")
    return figure


def draw_ratios(axes, ratios):
    """Draw a bar from 1 to the median of each list, the largest first, and a line across its range."""
    ordered = sorted(ratios.items(), key=lambda item: median(item[1]))
    for row, (_, values) in enumerate(ordered):
        middle = median(values)
        axes.barh(row, middle - 1, left=1, height=0.7, color=WIN if middle >= 1 else LOSS)
        if len(values) > 1:
            axes.plot([min(values), max(values)], [row, row], color="0.2", linewidth=1)
        beside = {"xycoords": ("axes fraction", "data"), "va": "center", "fontsize": 9}
        axes.annotate(f"{middle:.2f}×", (1.01, row), **beside)
    axes.axvline(1, color="0.2", linewidth=1)
    axes.set_yticks(range(len(ordered)), [label for label, _ in ordered], fontsize=9)
    axes.set(xscale="log", ylim=(-0.7, len(ordered) - 0.3))
    axes.spines[["top", "right"]].set_visible(False)
    label_plainly(axes.xaxis, (1, 1.5, 2, 3, 5, 7), "{:g}×")


def label_plainly(axis, steps, pattern):
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: pattern.format(value)))
    axis.set_minor_formatter(NullFormatter())
