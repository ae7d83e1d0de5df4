"""maketables' interface for plug-ins, by which ``maketables.ETable`` sets a fit beside those of pyfixest."""

import numpy as np
import pandas as pd

from gmmlate.errors import issue
from gmmlate.estimators.table import ESTIMATORS
from gmmlate.fitted import FittedModel
from gmmlate.inference.coefficients import coefficients
from gmmlate.report.samples import strength, used_by
from gmmlate.report.text import label
from gmmlate.scores import probability_below


class PlugIn:
    """The base class of ``Fit``, which sets ``_model``. The treatment's row is the headline."""

    _model: FittedModel

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        source, one = self._model.estimates.source_of(self._model.estimates.plain(self._model.estimates.headline))
        analysis = source.analysis
        table = pd.DataFrame(
            {name: getattr(one, name) for name in ("estimate", "std_error", "ci_low", "ci_high", "p_value")},
            [str(analysis.design.formula.treatment)],
        )
        if (
            one.name in ESTIMATORS
            and analysis.design.learner is None
            and len(others := coefficients(analysis, one.name))
        ):
            t_stats = np.abs(others["estimate"] / others["std_error"]).to_numpy()
            table = pd.concat([table, others.assign(p_value=2 * probability_below(-t_stats, others["df"].to_numpy()))])
        issue(self._model.estimates.warnings_to_raise([self._model.estimates.headline]))
        level = f"ci{self._model.level * 100:g}"
        names = {
            "estimate": "b",
            "std_error": "se",
            "t": "t",
            "p_value": "p",
            "ci_low": f"{level}l",
            "ci_high": f"{level}u",
        }
        return table.assign(t=table["estimate"] / table["std_error"])[list(names)].rename(columns=names)

    def __maketables_stat__(self, key: str) -> object:
        one = self._model.estimates.plain(self._model.estimates.headline)
        if key == "f_statistic":
            return strength(self._model.estimates.source_of(one)[0].analysis)[1]
        used = used_by(self._model.estimates, one)
        return {
            "N": used.rows,
            "n_clusters": min(used.clusters.values(), default=None),
            "se_type": f"by: {'+'.join(used.clusters)}" if used.clusters else "hetero",
            "estimator": label(one),
            "instruments": used.instruments,
            "outcome_mean": used.outcome_mean,
        }.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._model.analysis.outcome.name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        effects = self._model.analysis.design.effect_variables
        return "+".join(dict.fromkeys("^".join(map(str, effect)) for effect in effects)) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return self._model.analysis.design.sample.frame.titles.copy()

    @property
    def __maketables_vcov_info__(self) -> dict[str, object]:
        clusters = list(self._model.clusters)
        return {"vcov_type": "CRV" if clusters else "hetero", "clustervar": clusters or None}

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        names = "estimator", "instruments", "outcome_mean"
        return {name: name.replace("_", " ").capitalize() for name in names} | {"f_statistic": "First-stage F"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["estimator", "N"]
