"""3. A colour photograph"""

from itertools import pairwise, product

import cases
import figures
import numpy as np
import report
from runs import ALS, RANDOM, RANDOMIZED, TS, fit

import sketchtt as st


def mean_psnr(data, rank, method, size, options):
    """Return the mean PSNR of the runs, and the first run's picture with its own PSNR."""
    runs, sweeps = (1, 3) if options.quick else (1 if method == ALS else 3, 15)
    fits = [
        fit(data, rank, method, size=size, sweeps=sweeps, seed=seed, workers=options.workers)
        for seed in range(runs)
    ]
    values = [st.psnr(data, result, peak=255, workers=options.workers) for result in fits]
    return np.mean(values), (fits[0].train.to_array(), values[0])


def face(pixels):
    """The whole picture, shrunk to fit the page, would hide the errors."""
    eighth = len(pixels) // 8
    return pixels[eighth // 2 : 7 * eighth // 2, 2 * eighth : 5 * eighth]


def draw_pictures(data, pictures, rank, sizes, folder):
    figure, grid = figures.panels(2, 1 + len(sizes), size=(2.7, 2.9))
    figures.show_picture(grid[0, 0], face(data), "original")
    pixels, psnr = pictures[rank, None, ALS]
    figures.show_picture(grid[1, 0], face(pixels), f"{ALS}: {psnr:.1f} dB")
    for axes, (method, size) in zip(grid[:, 1:].flat, product(RANDOMIZED, sizes), strict=True):
        pixels, psnr = pictures[rank, size, method]
        figures.show_picture(axes, face(pixels), f"{method}, m = {size}: {psnr:.1f} dB")
    figures.save(figure, folder, "photo")


def draw_curves(psnr, ranks, sizes, folder):
    figure, grid = figures.panels(1, len(ranks))
    for axes, rank in zip(grid.flat, ranks, strict=True):
        for method in RANDOMIZED:
            axes.plot(
                sizes, [psnr[rank, size, method] for size in sizes], marker="o", **figures.STYLES[method]
            )
        axes.axhline(psnr[rank, None, ALS], **figures.STYLES[ALS])
        axes.set(title=f"ranks {rank}", xlabel="sketch size m", ylabel="mean PSNR (dB)", xticks=sizes)
    grid[0, 0].legend()
    figures.save(figure, folder, "photo-psnr")


def run(options):
    data, ranks, sizes = cases.photo(), ((50, 3), (100, 3)), (200, 400, 800, 1600)
    if options.quick:
        data, ranks, sizes = data[::16, ::16], ((4, 3), (8, 3)), (50, 100)
    psnr, pictures = {}, {}
    for key in [*product(ranks, [None], [ALS]), *product(ranks, sizes, RANDOMIZED)]:
        rank, size, method = key
        psnr[key], pictures[key] = mean_psnr(data, rank, method, size, options)
    draw_pictures(data, pictures, ranks[0], (sizes[0], sizes[-1]), options.out)
    draw_curves(psnr, ranks, sizes, options.out)

    settings = list(product(ranks, sizes))
    report.table(
        ["Ranks", "m", *(f"{method} (dB)" for method in (*RANDOMIZED, ALS))],
        [[r, m, psnr[r, m, TS], psnr[r, m, RANDOM], psnr[r, None, ALS]] for r, m in settings],
    )
    report.verdicts(
        {
            "TT-TS has a higher PSNR than TT-Random": [
                psnr[r, m, TS] > psnr[r, m, RANDOM] for r, m in settings
            ],
            "Both improve as m grows": [
                psnr[rank, small, method] < psnr[rank, large, method]
                for rank, method, (small, large) in product(ranks, RANDOMIZED, pairwise(sizes))
            ],
            "TT-ALS is the most accurate": [
                psnr[r, None, ALS] > max(psnr[r, m, TS], psnr[r, m, RANDOM]) for r, m in settings
            ],
        }
    )
