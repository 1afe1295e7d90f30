"""Models for python-control and scipy.signal."""

from typing import Any

from ..systems.realization import Realization


def to_control(
    system: Realization, name: str | None, dt: float, inputs: tuple[str, ...], outputs: tuple[str, ...]
) -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("to_control() needs python-control: pip install control") from None
    labels = {"inputs": _control_labels(inputs), "outputs": _control_labels(outputs)}
    name = name.replace(".", "_") if name else None
    return control.ss(*(matrix.copy() for matrix in system), dt, name=name, **labels)


def _control_labels(names: tuple[str, ...]) -> list[str]:
    """python-control forbids dots in names, and merges signals that share one."""
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in labels:
            label += f"_{len(labels)}"
        labels.append(label)
    return labels


def to_scipy(system: Realization, dt: float) -> Any:
    import scipy.signal

    matrices = [matrix.copy() for matrix in system]
    return scipy.signal.StateSpace(*matrices, dt=dt) if dt else scipy.signal.StateSpace(*matrices)
