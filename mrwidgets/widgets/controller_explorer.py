"""The explorer for a controller in its loop."""

from typing import Any

from ..analysis.family import Plants
from ..analysis.specification import Specification
from ..errors import REFUSALS, OptionError, collected_warnings
from ..lti.model import ModelLike
from ..reduction.controllers.given import Path
from ..reduction.core.options import Options
from ..reduction.loop_map import LoopMap
from .explorer import Explorer
from .panels.loop_chooser import IncompleteLoopError, LoopChooser, is_path
from .panels.loop_scene import LoopScene
from .panels.scene import Scene
from .panels.source import Maker
from .session.loop_survey import LoopSurvey, tuned_outcomes
from .session.problems import LoopProblem, Problem
from .session.settings import Settings

_FIRST_METHOD = "wtbalance"


class ControllerExplorer(Explorer):
    """Reduce a controller interactively. See `explore_controller`."""

    def __init__(
        self, given: dict[str, Any], method: str, order: int | None, wanted: Specification, options: Options
    ) -> None:
        super().__init__()
        self._first, self._wanted = Settings(method, order, dict(options)), wanted
        self._gains = {name: given.pop(name) for name in ("Kr", "Ke")}
        self._loop: tuple[LoopProblem, LoopSurvey] | None = None
        try:
            self._open(self._first_loop(given))
        except IncompleteLoopError as error:
            self._session.close_problem(str(error))
        except BaseException:
            self.close()
            raise
        self._replace_last_run()

    def _first_loop(self, given: dict[str, Any]) -> dict[str, Any]:
        if given["P"] is not None and not any(map(is_path, given.values())):
            return given
        self._page.source.children = [chooser := LoopChooser(self._switch)]
        if any(gain is not None for gain in self._gains.values()):
            if given["P"] is None:
                raise OptionError("The gains Kr and Ke need their plant, P.")
            return given | {key: chooser.read(key, value) for key, value in given.items() if is_path(value)}
        return chooser.first_loop({key: value for key, value in given.items() if value is not None})

    def _open(self, given: dict[str, Any]) -> None:
        """The gains and the settings that were given are for the first loop alone. Margins carry over."""
        last = self._loop and self._loop[0].specification
        wanted = Specification((), last.gain_margin, last.phase_margin) if last else self._wanted
        with collected_warnings() as warnings:
            problem = LoopProblem(given | self._gains, wanted, self._first.options)
        self._loop = problem, LoopSurvey(problem.loop)
        # A file may have been picked by mistake.
        reading = [problem.family.reading] if self._page.source.children and problem.family.generalised else []
        self._session.open(problem, self._first, *warnings, *reading)
        self._first, self._gains = Settings(_FIRST_METHOD), dict.fromkeys(self._gains)

    def _switch(self, make: Maker) -> None:
        """Open another loop. If that fails the last one goes too, since it is no longer the one that the page names."""
        session = self._session
        session.jobs.cancel()
        session.update(loading=True)
        with session.guarded(), session.working("Loading…"):
            try:
                self._open(make())
            except (*REFUSALS, OSError) as error:
                session.close_problem(str(error))
            finally:
                session.update(loading=False)

    def _make_scene(self, problem: Problem) -> Scene:
        assert self._loop is not None
        return LoopScene(self._session, *self._loop)

    @property
    def map(self) -> LoopMap:
        """The numbers of the map, as `mr.loop_map` gives them, and a row for any tuned results."""
        if self._loop is None or self._session.resolver is None:
            raise OptionError("There is no map until the explorer has a plant and a controller.")
        problem, survey = self._loop
        return survey.judged(problem.weight, tuned_outcomes(self._session.state, problem), problem.specification)[0]


def explore_controller(
    P: Plants | Path | None = None,
    K: ModelLike | Path | None = None,
    *,
    Kr: Any = None,
    Ke: Any = None,
    method: str = _FIRST_METHOD,
    order: int | None = None,
    constraints: Any = None,
    gain_margin: float | None = None,
    phase_margin: float | None = None,
    max_error: float | None = None,
    **options: Any,
) -> ControllerExplorer:
    """Open the controller explorer, which judges each reduced controller by the loop that it closes.

    Parameters
    ----------
    P : model, list of models, or path
        The plant, or a generalised one as `hinfred` takes it. Its variations, in a list or in a file's model array, are
        judged by the worst. With none, the explorer offers the four disks and an upload for P and for K.
    K : model or path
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
    max_error : float
        The largest peak of T - Tr.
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
        Specification.checked(constraints, gain_margin, phase_margin, max_error),
        options,
    )
