"""Pictures of a decomposition. They need matplotlib, which is imported only when one is drawn.

Each function returns a ``matplotlib.figure.Figure``. By default it is a new one that pyplot does not know,
so no display is needed and no backend is chosen; pass ``figure=plt.figure()`` to get a window.
"""

from typing import TYPE_CHECKING, Any

from sketchtt._support.optional import import_optional
from sketchtt.labels.record import caption
from sketchtt.plot.curves import draw_convergence, draw_singular_values
from sketchtt.plot.slices import draw_comparison
from sketchtt.plot.text import short_text
from sketchtt.train import TensorTrain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["comparison", "convergence", "singular_values", "summary"]


def convergence(fit: Any, *, figure: "Figure | None" = None) -> "Figure":
    """Draw the relative error after each sweep, and that of the result.

    Parameters
    ----------
    fit : result of `sketchtt.decompose`
        A method without sweeps shows only its final error.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure = _new_figure(6, 4) if figure is None else figure
    draw_convergence(figure.subplots(), fit)
    return figure


def singular_values(train: TensorTrain, *, figure: "Figure | None" = None) -> "Figure":
    """Draw the singular values at each bond, relative to the train's norm.

    Parameters
    ----------
    train : TensorTrain
        Of a very long train, 64 evenly spaced bonds are drawn.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check_train(train)
    figure = _new_figure(6, 4) if figure is None else figure
    draw_singular_values(figure.subplots(), train)
    return figure


def comparison(
    data: Any, train: TensorTrain, *, missing: Any = None, figure: "Figure | None" = None
) -> "Figure":
    """Draw a central slice and a fibre of the data beside those of the train.

    RGB images and video appear in colour, and complex values as their modulus. Gaps in the data are left
    blank, and its labels, if it has any, stand on the axes.

    Parameters
    ----------
    data : array_like
        Anything with ``shape`` and NumPy's basic indexing. Only what is drawn is read, and long axes are
        read with a step.
    train : TensorTrain
        A train of the same shape.
    missing : optional
        As for `sketchtt.decompose`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _check_train(train)
    figure = _new_figure(13, 4) if figure is None else figure
    draw_comparison(figure, data, train, None, missing)
    return figure


def summary(fit: Any, data: Any = None, *, missing: Any = None, figure: "Figure | None" = None) -> "Figure":
    """Draw `convergence`, `singular_values` and, given the data, `comparison` in one figure.

    Parameters
    ----------
    fit : result of `sketchtt.decompose`
        The decomposition to show.
    data : array_like, optional
        What was decomposed, as for `comparison`.
    missing : optional
        As for `sketchtt.decompose`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure = _new_figure(13, 4 if data is None else 8) if figure is None else figure
    lower: Any = figure
    labels = getattr(fit, "labels", None)
    if data is not None:
        upper, lower = figure.subfigures(2, 1, squeeze=False)[:, 0]
        draw_comparison(upper, data, fit.train, labels, missing)
    left, right = lower.subplots(1, 2)
    draw_convergence(left, fit)
    draw_singular_values(right, fit.train, labels)
    title = filter(None, [labels and short_text(caption(labels)), repr(fit.train).strip("<>")])
    figure.suptitle(": ".join(title), fontsize="medium", wrap=True)
    return figure


def _new_figure(width: float, height: float) -> "Figure":
    return import_optional("matplotlib.figure", "plotting").Figure(
        figsize=(width, height), layout="constrained"
    )


def _check_train(train: object) -> None:
    if not isinstance(train, TensorTrain):
        raise TypeError(f"expected a TensorTrain, such as fit.train, not {type(train).__name__}")
