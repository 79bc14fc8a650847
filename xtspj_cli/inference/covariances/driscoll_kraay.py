"""Driscoll and Kraay's: the scores are summed by period, and near periods may be correlated."""

from xtspj_cli.arrays import Array
from xtspj_cli.choices import Fact
from xtspj_cli.errors import CommandError
from xtspj_cli.inference.covariances.cluster import Clustered
from xtspj_cli.inference.covariances.clustering import Clustering
from xtspj_cli.inference.covariances.covariance import Solution, Uncertainty
from xtspj_cli.panel.by_unit import ByUnit
from xtspj_cli.panel.sample import Sample
from xtspj_cli.record import Clusters, ErrorKind


class DriscollKraay(Clustered):
    offers = {Fact.FORMULA, Fact.SANDWICH}
    needs = {
        Fact.TIME: "it allows for dependence between near periods",
        Fact.ROW_SCORES: "it sums them by period",
    }
    takes = {"lags"}
    is_by_period = True
    kind = ErrorKind("Drisc/Kraay", is_sandwich=True)

    def spent(self, fit: Solution) -> int:
        return 1

    def sandwich(self, influence: ByUnit, clustering: Clustering, sample: Sample) -> Uncertainty:
        [way], periods = clustering.ways, clustering.counted(sample)
        count, lags = periods.count, self.options.lags
        lags = int(count**0.25) if lags is None else lags
        if lags >= count:
            raise CommandError(f"--lags must be below the number of periods, {count}.")
        sums = clustering.of_sums(way, influence, lambda _, sums: sums)
        matrix: Array = sums @ sums.T
        for lag in range(1, lags + 1):
            products = sums[:, lag:] @ sums[:, :-lag].T
            matrix += (1 - lag / (lags + 1)) * (products + products.T)
        shown = Clusters(periods.variable, count, lags=lags)
        return Uncertainty(matrix * (count / (count - 1)), None, shown)
