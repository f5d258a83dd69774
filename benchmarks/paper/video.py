"""5. Colour video"""

import cases
import figures
import numpy as np
import report
from runs import ALS, RANDOM, TS, fit

import sketchtt as st


def clip(frames, quick):
    """The toy clip pans across the photograph, so that it needs no video file."""
    if not quick:
        return cases.video(frames).astype(float)
    still = cases.photo()[::8, ::8]
    return np.stack([still[:18, shift : shift + 32] for shift in range(frames)], axis=-1)


def second_frame(train):
    """Return it as a train, which is what `st.psnr` takes."""
    *leading, last = train.cores
    return st.TensorTrain([*leading[:-1], leading[-1] @ last[:, 1]])


def run(options):
    rank, size, sweeps = (4, 100, 3) if options.quick else (20, 1000, 12)
    data = clip(30, options.quick)
    frame = data[..., 1]
    figure, grid = figures.panels(2, 2, size=(4.0, 2.55))
    figures.show_picture(grid[0, 0], frame, "original")
    psnr, rows = {}, []
    for axes, method in zip(grid.flat[1:], (ALS, TS, RANDOM), strict=True):
        train = fit(data, rank, method, size=size, sweeps=sweeps, workers=options.workers).train
        fitted = second_frame(train)
        psnr[method] = st.psnr(frame, fitted, peak=255, workers=options.workers)
        rows.append([method, psnr[method], st.relative_error(data, train, workers=options.workers)])
        figures.show_picture(axes, fitted.to_array(), f"{method}: {psnr[method]:.1f} dB")
    figures.save(figure, options.out, "video")

    report.table(["Method", "PSNR of the second frame (dB)", "Error of the clip"], rows)
    report.verdicts({"TT-TS has a higher PSNR than TT-Random": [psnr[TS] > psnr[RANDOM]]})
