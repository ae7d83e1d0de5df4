"""A simulated trial to try the library on, which the manual's examples use."""

import numpy as np
import pandas as pd

DISTRICTS = 8
VILLAGES_IN_DISTRICT = 20
PEOPLE_IN_VILLAGE = 25


def example_data(seed: int = 0) -> pd.DataFrame:
    """Simulate a trial of job training, in which people choose whether to train.

    Half of the villages in each district are offered a course, and half of all people get a travel voucher. Both raise
    take-up. Those who are more reluctant to train would earn less without it, and gain more from it. So OLS is biased,
    and the two instruments have different compliers. On average, training raises earnings by 3 and hours by 4.

    Args:
        seed: The seed of the simulation.

    Returns:
        A row for each of 4,000 people. The outcomes are ``earnings`` and ``hours``, the treatment is ``trained``, and
        the instruments are ``offered`` and ``voucher``. The columns ``age``, ``female``, ``village`` and ``district``
        were fixed before the trial.

    Example:
        >>> gmmlate.example_data().shape
        (4000, 9)
    """
    rng = np.random.default_rng(seed)
    villages = DISTRICTS * VILLAGES_IN_DISTRICT
    village = np.repeat(np.arange(villages), PEOPLE_IN_VILLAGE)
    district = village // VILLAGES_IN_DISTRICT
    people = len(village)
    age = rng.integers(18, 60, size=people)
    female = rng.integers(2, size=people)

    offered = village % 2
    voucher = rng.integers(2, size=people)
    reluctance = rng.random(people)
    trained = (reluctance < 0.1 + 0.45 * offered + 0.3 * voucher).astype(int)

    village_shock = rng.normal(scale=0.5, size=villages)[village]
    untrained_earnings = 16 + 0.1 * age - female + 0.2 * district - 4 * reluctance + village_shock
    earnings = untrained_earnings + trained * (1 + 4 * reluctance) + rng.normal(scale=3, size=people)
    hours = 32 + 4 * trained - 2 * female + village_shock + rng.normal(scale=6, size=people)

    return pd.DataFrame(
        {
            "earnings": earnings.round(2),
            "hours": hours.round(1),
            "trained": trained,
            "offered": offered,
            "voucher": voucher,
            "age": age,
            "female": female,
            "village": village,
            "district": district,
        }
    )
