"""Hit rates with 12 reference picks, drawn at random, as the guide. The rest are scored."""

import argparse
from dataclasses import replace

import numpy as np

from benchmarks.fit.cases import Case, chosen_traces, load
from benchmarks.references import FIELD, field_survey
from fbpick.config.schema import updated
from fbpick.picking.guide.anchor import Guide, follow_guide
from fbpick.picking.guide.habit import learn_habit
from fbpick.picking.parameters import PARAMETERS
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings

GUIDE_PICKS, WILD_PICKS = 12, 2
_TOLERANCES_MS = {"halfmile-8bit": 4, "eubabrunn 1-19": 5, "hiper2-obs": 120}


def field_case(name: str) -> Case:
    """A field survey with no phase set. `eubabrunn 1-19` has the reference of those FFIDs."""
    survey = field_survey(name.split()[0])
    case = load(survey, name, _TOLERANCES_MS.get(name, 2), np.inf)
    if name != survey.name:
        table = np.genfromtxt(survey.folder / "picks.csv", delimiter=",", names=True)
        table, reference_ms = table[table["ffid"] < 20], np.full(len(case.batch), np.nan)
        reference_ms[table["trace"].astype(int)] = table["time_ms"]
        case = replace(case, name=name, reference_ms=reference_ms)
    return replace(case, config=updated(case.config, {"pick.phase": "onset"}))


def guided_hits(case: Case, settings: Settings, seed: int, wild: int) -> float:
    """The hit rate of one draw, with `wild` of its picks moved by 1 to 5 periods."""
    random, batch = np.random.default_rng(seed), case.batch
    drawn = random.choice(np.flatnonzero(np.isfinite(case.reference_ms)), GUIDE_PICKS, False)
    guide_ms = np.full(len(batch), np.nan)
    guide_ms[drawn] = case.reference_ms[drawn]
    periods = random.uniform(1, 5, wild) * random.choice([-1, 1], wild)
    guide_ms[drawn[:wild]] += periods * settings.period_ms
    gathers = np.unique(np.searchsorted(batch.bounds, drawn, side="right") - 1)
    traces = (np.arange(*batch.bounds[at : at + 2]) for at in gathers)
    habit = learn_habit(((chosen_traces(batch, at), guide_ms[at]) for at in traces), settings)
    settings, guide = settings.but(habit.changes), Guide(guide_ms, np.zeros(len(batch), bool))
    picks = follow_guide(batch, pick_batch(batch, settings).picks, guide, settings)
    rest = replace(case, reference_ms=np.where(np.isnan(guide_ms), case.reference_ms, np.nan))
    return float(np.mean(rest.errors_ms(picks) <= case.tolerance_ms))


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="*", default=[*FIELD, "eubabrunn 1-19"])
    parser.add_argument("--draws", type=int, default=20)
    arguments = parser.parse_args()
    print(
        "| Survey | Within (ms) | Unguided | Guided | With two wild picks |\n|---|--:|--:|--:|--:|"
    )
    for case in map(field_case, arguments.surveys):
        settings = case.settings(PARAMETERS)
        errors_ms = case.errors_ms(pick_batch(case.batch, settings).picks)
        shares = [np.mean(errors_ms <= case.tolerance_ms)] + [
            np.mean([guided_hits(case, settings, seed, wild) for seed in range(arguments.draws)])
            for wild in (0, WILD_PICKS)
        ]
        cells = " | ".join(f"{share:.1%}" for share in shares)
        print(f"| {case.name} | {case.tolerance_ms:g} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
