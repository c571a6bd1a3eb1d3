"""The study's results as text."""

from benchmarks.mutation.study import Outcome


def print_outcome(outcome: Outcome) -> None:
    fate = f"caught by {outcome.caught_by}" if outcome.caught_by else "not caught"
    if outcome.effect:
        print(f"{outcome.change}: {outcome.effect}; {fate}", flush=True)
    else:
        print(f"{outcome.change}: immaterial{f'; {fate}' if outcome.caught_by else ''}", flush=True)


def print_tally(outcomes: list[Outcome]) -> None:
    material = [x for x in outcomes if x.effect]
    survivors = [x for x in material if not x.caught_by]
    for kind in sorted({x.mutant.kind for x in outcomes}):
        groups = (outcomes, material, survivors)
        counts = (sum(x.mutant.kind == kind for x in group) for group in groups)
        print("{}: {} changes, {} material, {} of those not caught".format(kind, *counts))
    caught = len(material) - len(survivors)
    share = f", which is {caught / len(material):.1%}" if material else ""
    print(f"{caught} of {len(material)} material changes were caught{share}.")
    for survivor in survivors:
        print(f"  Not caught: {survivor.change}: {survivor.effect} in {survivor.probe}")
