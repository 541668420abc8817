from dataclasses import replace

import numpy as np

from bench import contacts as study
from ingest.files import ReadOptions, open_recording


def test_ships_too_weak_for_clean_plots_are_contacts_and_k_clutter_is_not():
    scene, scans = replace(study.SEA, targets=study.fleet(14)), 22
    video = study.simulated(scene, scans)
    run = study.through_chain([video])
    contacts = study.scored(study.fixes_of(run.contacts), scene, scans)
    assert contacts["held"] > 0.75
    assert contacts["false"] < 0.3

    # With 3 dB more signal, plots that are allowed as many false reports hold fewer.
    louder = replace(scene, targets=study.fleet(17))
    plots = study.through_chain([study.simulated(louder, scans)], False, pfa=1e-5).plots
    assert study.scored(study.fixes_of(plots), louder, scans)["held"] < contacts["held"] - 0.1


def test_integration_across_the_beam_does_not_move_the_plots():
    scene = replace(study.SEA, clutter="rayleigh", targets=study.fleet(20))
    plots = study.through_chain([study.simulated(scene, 4)], False, beam_pulses=6).plots
    fixes, errors = study.fixes_of(plots), []
    for scan in range(1, 4):
        for ship in scene.targets:
            place = study.truth(ship, scene, scan)[0]
            nearest = min((fix[1] for fix in fixes[scan]), key=lambda at: abs(at - place))
            errors.append(np.angle(nearest / place, deg=True))
    assert abs(np.median(errors)) < 0.2  # the means lag by 1.25 degrees


def test_the_wamos_sea_gives_at_most_one_contact(recording):
    path = recording("marine_wamos_3scans.npz")
    with open_recording(path, ReadOptions(db_per_count=0.01)) as sea:
        run = study.through_chain(sea.blocks())
    assert len(run.plots) > 20
    assert len({each.id for each in run.contacts}) <= 1
