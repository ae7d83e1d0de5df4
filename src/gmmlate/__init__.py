"""What does a GMM estimate average when effects differ, and what would a target of your own give?

The public interface is the names in ``gmmlate.__all__`` and in ``gmmlate.exhibits``, with their members. Other
submodules, and names that start with an underscore, are not part of it.

Example:
    Every example in the reference starts from these lines. Two binary instruments move people into treatment, and
    those who resist it more gain more from it. The columns ``site`` and ``age`` affect nothing.

    >>> import gmmlate
    >>> take_up, probabilities = [0.1, 0.3, 0.55, 0.85], [0.35, 0.15, 0.15, 0.35]
    >>> population = gmmlate.Population.from_latent_index(take_up, lambda u: 4 * u, probabilities)
    >>> data = population.sample(4000, seed=1)
    >>> data["site"], data["age"] = data.index % 4, 20 + data.index % 41
    >>> fit = gmmlate.fit("y ~ [d ~ z1 + z2]", data)
"""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in __init__.pyi. Each is imported at its first use, so that `gmmlate --help` does not wait
# for pandas and SciPy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
