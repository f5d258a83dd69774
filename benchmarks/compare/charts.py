"""Time against error, one panel for each case."""

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

COLUMNS = 5
MARKERS = "*osD^v<"
# The error axis is logarithmic in the excess over TT-SVD, so that 1.01 and 2 both show.
EXCESSES = (0, 0.01, 0.1, 1, 10)


def draw_time_against_error(outcomes, libraries, path):
    rows = -(-len(outcomes) // COLUMNS)
    figure = Figure(figsize=(2.7 * COLUMNS, 2.6 * rows + 0.8), layout="constrained")
    legend = {}
    for number, (label, (runs, errors)) in enumerate(outcomes.items(), 1):
        axes = figure.add_subplot(rows, COLUMNS, number, title=label, xscale="log")
        for name, error in errors.items():
            style = libraries.index(name)
            (legend[name],) = axes.plot(
                float(runs[name]), error - 1, MARKERS[style], color=f"C{style}", markersize=7 if style else 14
            )
        axes.axhline(0, color="0.8", zorder=0)
        axes.margins(0.15)
        axes.set_yscale("symlog", linthresh=EXCESSES[1])
        axes.set_yticks(EXCESSES, [f"{1 + excess:g}" for excess in EXCESSES])
        axes.set_ylim(min(0, min(errors.values()) - 1) - 0.005, 2 * max(EXCESSES[-1], *errors.values()))
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1,) if axes.dataLim.x1 > 30 * axes.dataLim.x0 else (1, 3))
        )
        axes.xaxis.set_major_formatter(FuncFormatter(lambda seconds, _: f"{seconds:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.tick_params(labelsize=8)
    figure.supxlabel("seconds")
    figure.supylabel("error / TT-SVD's")
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(libraries))
    figure.savefig(path, dpi=110)
