"""The explorer for a controller in its loop."""

from typing import Any

from ..analysis.specification import Specification
from ..lti.model import ModelLike
from ..reduction.core.options import Options
from ..reduction.loop_map import LoopMap
from .explorer import Explorer
from .panels.loop_scene import LoopScene
from .panels.scene import Scene
from .session.loop_survey import LoopSurvey, tuned_outcomes
from .session.problems import LoopProblem, Problem
from .session.settings import Settings


class ControllerExplorer(Explorer):
    """Reduce a controller interactively. See `explore_controller`."""

    def __init__(
        self, given: dict[str, Any], method: str, order: int | None, wanted: Specification, options: Options
    ) -> None:
        self._problem = LoopProblem(given, wanted, options)
        self._survey = LoopSurvey(self._problem.loop)
        super().__init__()
        try:
            self._session.open(self._problem, Settings(method, order, dict(options)))
        except BaseException:
            self.close()
            raise
        self._replace_last_run()

    def _make_scene(self, problem: Problem) -> Scene:
        return LoopScene(self._session, self._problem, self._survey)

    @property
    def map(self) -> LoopMap:
        """The numbers of the map, as `mr.loop_map` gives them, and a row for any tuned results."""
        return self._survey.table(self._problem.weight, tuned_outcomes(self._session.state))[0]


def explore_controller(
    P: ModelLike,
    K: ModelLike | None = None,
    *,
    Kr: Any = None,
    Ke: Any = None,
    method: str = "wtbalance",
    order: int | None = None,
    constraints: Any = None,
    gain_margin: float | None = None,
    phase_margin: float | None = None,
    **options: Any,
) -> ControllerExplorer:
    """Open the controller explorer, which judges each reduced controller by the loop that it closes.

    Parameters
    ----------
    P : model
        The plant, or a generalised one as `hinfred` takes it.
    K : model
        The controller, in negative feedback.
    Kr, Ke : array
        The gains of an LQG design, in place of K or beside it. `fracred` needs them.
    method : str
        The reducer to start with.
    order : int
        The order to start at.
    constraints : list of Constraint
        Limits on the loop gain.
    gain_margin, phase_margin : float
        The least margins, as a factor and in degrees.
    **options : any
        The method's keyword arguments, such as `kind` and `weight`.

    Returns
    -------
    widget
        Set its `method`, `order` or `options`, and read `result`, `message`, `code` and `map`.

    Examples
    --------
    >>> disks = mr.examples.four_disk()
    >>> explorer = mr.explore_controller(disks.plant, disks.controller, order=2, kind="input stab")
    >>> explorer.result.loop_stable
    True
    >>> explorer.close()
    """
    return ControllerExplorer(
        {"P": P, "K": K, "Kr": Kr, "Ke": Ke},
        method,
        order,
        Specification.checked(constraints, gain_margin, phase_margin),
        options,
    )
