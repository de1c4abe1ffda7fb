"""Draw a case with lintdask, and hold the result to what is known of it."""

import itertools
import pprint
from dataclasses import dataclass, field

import numpy as np

import lintdask as ld

from .layers import Layer, Refusal
from .quadrature import Quadrature, Whole, sobol, subset
from .seeds import chance, pick

POINTS = 6000


def everything():
    """The layer of a case without `keep`."""
    return Layer(None, [lambda place: np.ones(len(next(iter(place.values()))))], {})


@dataclass
class Case:
    scene: object
    keep: Layer = field(default_factory=everything)
    column: Layer | None = None
    #: Sampling options. `intensity=True` stands for one that gives about `POINTS` points.
    options: dict = field(default_factory=dict)
    #: "lazy", or the suffix of a written run.
    output: str = "lazy"

    def __post_init__(self):
        self.quadratures = {}

    def __str__(self):
        story = {"density": self.scene.story, "options": self.options, "output": self.output}
        if self.keep.story:
            story["keep"] = self.keep.story
        if self.column:
            story["field"] = self.column.story
        story["a refusal is"] = self.refusal.name.lower()
        return pprint.pformat(story, width=110, sort_dicts=False)

    @property
    def dtype(self):
        return self.options.get("dtype", "float64")

    @property
    def refusal(self):
        layers = [layer.refusal for layer in (self.keep, self.column) if layer]
        return max(refusal_of_options(self), *layers)

    def quadrature(self, number=0):
        """That of the density times one reading of `keep`."""
        if number not in self.quadratures:
            reading = self.keep.readings[number]
            windows = self.keep.windows or [Whole(self.scene)]
            self.quadratures[number] = Quadrature(
                self.scene, lambda place: np.nan_to_num(reading(place)), windows
            )
        return self.quadratures[number]

    def intensity(self):
        place, volume = Whole(self.scene).spread(sobol(len(self.scene.bounds))[:, :1024])
        whole = self.scene.density(place).mean() * volume
        # Counts go up to 2^53, and that may be asked of the count before `keep` too.
        return float(min(POINTS / self.quadrature().mass, 1e15 / whole))


def is_array(keep):
    """Whether a layer has values on cells, and is no function or region."""
    return "content" in keep.story


def refusal_of_options(case):
    options = case.options
    if options.get("counts") == "rounded":
        if not case.scene.constant:
            return Refusal.REQUIRED
        # With constant interpolation, every point is valid.
        thins = case.keep.given is not None and case.keep.story.get("form") != "valid"
        if thins and "intensity" not in options:
            # A mask that is constant in the grid's cells is not refused; see `test_products.py`.
            return Refusal.ALLOWED if is_array(case.keep) else Refusal.REQUIRED
    elif options.get("qmc") and "intensity" in options:
        return Refusal.REQUIRED
    return Refusal.WRONG


def usable(make, rng, folder):
    """The first case from `make` that keeps enough mass for the quadrature to be accurate."""
    for attempt in itertools.count():
        (own := folder / str(attempt)).mkdir()
        case = make(rng, own)
        if case.quadrature().is_accurate():
            return case


def thinning_options(rng, scene):
    """Sampling options that go with any `keep`."""
    ways = [{}, {}, {"qmc": True}, {"intensity": True}]
    if scene.constant:
        ways.append({"intensity": True, "counts": "rounded"})
    options = pick(rng, *ways)
    if chance(rng, 0.2):
        options["dtype"] = "float32"
    return options


def draw(case, seed, folder):
    """The case's points and columns, as a computed Dataset."""
    options = case.options | {"seed": seed}
    if "intensity" in options:
        options["intensity"] = case.intensity()
    else:
        options.setdefault("n", POINTS)
    if case.keep.given is not None:
        options["keep"] = case.keep.given
    beside = {}
    if case.column and case.column.beside:
        beside["value"] = case.column.given
        options["fields"] = ["value"]
    elif case.column:
        options["fields"] = {"value": case.column.given}
    source = case.scene.open(**beside)
    if case.output == "lazy":
        return ld.sample_dataset(source, **options).compute()
    target = folder / f"run.{case.output}"
    ld.write_samples(source, target, **options)
    return ld.read_dataset(target).compute()


def failing(is_right, place, dtype):
    """The rows for which `is_right(place, rows)` is false, even a rounding error away."""
    rows = np.arange(len(next(iter(place.values()))))
    # The first step is none, and leaves few rows for the others.
    for steps in itertools.product([0, -1, 1], repeat=len(place)):
        near = {}
        for (name, x), step in zip(subset(place, rows).items(), steps):
            near[name] = x + step * (np.finfo(dtype).eps * abs(x) + 1e-11 * (1 + abs(x)))
        rows = rows[~is_right(near, rows)]
        if not rows.size:
            break
    return rows


def first_of(rows, place):
    at = {name: float(x[rows[0]]) for name, x in place.items()}
    return f"{len(rows)} of {len(next(iter(place.values())))} points, the first at {at}"


def fault_of_points(case, place, reading=0):
    """What is wrong with the points by one reading of `keep`, or None."""
    quadrature = case.quadrature(reading)
    count = len(next(iter(place.values())))
    if "intensity" in case.options:
        if fault := quadrature.miscount(count, case.intensity(), case.dtype):
            return fault
    elif count != (wanted := case.options.get("n", POINTS)):
        return f"there are {count} points, not {wanted}"
    if count == 0:
        return None
    for what, function in [("density", case.scene.density), ("keep", quadrature.keep)]:
        rows = failing(lambda near, _, function=function: function(near) > 0, place, case.dtype)
        if rows.size:
            return f"{what} is 0 at {first_of(rows, place)}"
    if fault := quadrature.misfit(place, case.dtype):
        return fault
    if case.options.get("shuffle") and count > 100:
        start = subset(place, slice(count // 4))
        if fault := quadrature.misfit(start, case.dtype):
            return f"in the first quarter of the rows, {fault}"
    return None


def fault_of_column(case, place, column, reading=0):
    """What is wrong with the field's values by one of its readings, or None."""
    function = case.column.readings[reading]
    turn = case.column.turn
    tolerance = 1e-6 if case.dtype == "float64" else 1e-3

    def is_right(near, rows):
        expected = function(near)
        error = column[rows] - expected
        if turn:
            error = (error + turn / 2) % turn - turn / 2
        both_missing = np.isnan(column[rows]) & np.isnan(expected)
        return both_missing | (abs(error) <= tolerance * (1 + abs(expected)))

    rows = failing(is_right, place, case.dtype)
    if not rows.size:
        return None
    expected = function(subset(place, rows[:1]))[0]
    return f"the field is wrong at {first_of(rows, place)}: {column[rows[0]]}, not {expected}"


def by_any_reading(layer, find_fault):
    """None if some reading finds no fault; otherwise the fault that the first one finds."""
    faults = []
    for reading in range(len(layer.readings)):
        faults.append(find_fault(reading))
        if faults[-1] is None:
            return None
    return faults[0]


def fault_of(case, seed, folder):
    try:
        data = draw(case, seed, folder)
    except ld.LintdaskError as error:
        if case.refusal is Refusal.WRONG:
            return f"it was refused: {error}"
        return None
    if case.refusal is Refusal.REQUIRED:
        return "it was not refused"

    if any(data[name].dtype != case.dtype for name in case.scene.bounds):
        return f"the points are not {case.dtype}"
    place = {name: data[name].values.astype(float) for name in case.scene.bounds}
    if case.column:
        column = data["value"].values.astype(float)
        column[column == data["value"].attrs.get("_FillValue")] = np.nan
        if fault := by_any_reading(case.column, lambda i: fault_of_column(case, place, column, i)):
            return fault
    return by_any_reading(case.keep, lambda i: fault_of_points(case, place, i))


def verify(make, seed, folder):
    """Make a seed's case with `make(rng, folder)`, draw it, and fail if anything is wrong."""
    __tracebackhide__ = True
    case = usable(make, np.random.default_rng(seed), folder)
    try:
        fault = fault_of(case, seed, folder)
    except Exception as error:
        error.add_note(str(case))
        raise
    assert fault is None, f"{fault}\n{case}"
