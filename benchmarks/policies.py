"""Every policy on the eight reference missions."""

from controller.policies import POLICIES
from hees import output
from hees.examples import bundled
from hees.models.model import Model
from hees.rig import load_rig
from hees.tables import read_profile
from hil.mission import run_mission

rows, worst_imbalance = [], 0.0
for rig in ("four-bank", "eight-bank"):
    model = Model.of(load_rig(rig))
    for name in bundled("profile"):
        load = read_profile(name)
        results = [run_mission(model, load, policy, load, 60.0) for policy in POLICIES.values()]
        results.append(run_mission(model, load, POLICIES["gcr"], load, 1.0))
        rows.append([f"{rig} {name}", *(f"{each.efficiency:.1%}" for each in results)])
        for each in results:
            spent_j = each.delivered_j + sum(each.losses_j.values())
            worst_imbalance = max(worst_imbalance, abs(spent_j / each.drawn_j - 1))
output.print_table(["60 s epochs", *POLICIES, "gcr, 1 s"], rows)
print(f"Worst energy imbalance: {worst_imbalance:.0e}")
