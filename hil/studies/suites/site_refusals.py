"""The bundled tests that are about the strength of their grid, which a site does not let change."""

import math
from collections.abc import Collection
from fnmatch import fnmatch

from hil.studies.suites.not_run import NotAtTheSite
from hil.studies.suites.site import Site

# The SCR for which each ending of a name stands.
STRENGTHS = {"-weak": 2.5, "-medium": 6.0, "-strong": 20.0, "": 20.0}
# The least and the greatest SCR at which a test shows what it is for, and why.
NEEDS = {
    "firmware/current-limit*": (10, math.inf, "a sag does not hold it at its current limit"),
    "firmware/voltage-droop*": (
        15,
        math.inf,
        "the grid hides an error of the droop",
    ),
    "power-quality/synchronisation": (0, 4, "the terminals do not show how far it was off"),
    "grid-forming/phase-jump": (1.5, 4.5, "its limits do not hold, for they are set for SCR 3"),
}
# These time the rise of Q. On a resistive grid a step moves P too, and Q then waits for the droop.
OF_Q_ALONE, LEAST_X_OVER_R = "grid-forming/voltage-steps-*", 3
# These try buses that are only 1% from the edges of the window for entering service.
OF_THE_WINDOW = [f"power-quality/enter-service-{x}" for x in ("window", "delay", "in-time", "ramp")]
OF_THE_WINDOW += ["firmware/start-low-or-high"]
MOST_UNBALANCE = 0.005


def refuse_other_strengths(name: str, names: Collection[str], site: Site) -> None:
    """Of one test on several grids, only that with the grid most like the site's is run."""
    stem = next(name.removesuffix(x) for x in STRENGTHS if name.endswith(x))
    family = {stem + ending: scr for ending, scr in STRENGTHS.items() if stem + ending in names}
    nearest = min(family, key=lambda x: abs(math.log(family[x] / site.scr)))
    if name != nearest:
        raise NotAtTheSite(f"At SCR {site.scr:.3g}, {nearest.partition('/')[2]} takes its place.")


def refuse_unfit_grid(name: str, site: Site) -> None:
    for pattern, (least, most, why) in NEEDS.items():
        if fnmatch(name, pattern) and not least <= site.scr <= most:
            raise NotAtTheSite(f"At SCR {site.scr:.3g} {why}.")
    if fnmatch(name, OF_Q_ALONE) and site.x_over_r < LEAST_X_OVER_R:
        raise NotAtTheSite(f"Its limits are for an inductive grid, and X/R is {site.x_over_r:.2g}.")
    if name in OF_THE_WINDOW and site.unbalance > MOST_UNBALANCE:
        raise NotAtTheSite(
            f"An unbalance of {site.unbalance:.1%} blurs the edges of the window for entering."
        )
