from sklearn.utils.estimator_checks import parametrize_with_checks

from ecglib.models.fuzzy import GustafsonKessel
from ecglib.models.langevin import LangevinMLP
from ecglib.models.lda import RegularisedLDA
from ecglib.models.tsk import TSKClassifier


@parametrize_with_checks(
    [GustafsonKessel(2), TSKClassifier(2), RegularisedLDA(0.1), LangevinMLP(max_epochs=20)]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
