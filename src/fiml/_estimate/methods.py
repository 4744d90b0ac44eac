"""The table of estimators. Each row is declared beside its estimator; `Method` has the columns."""

from fiml._estimate.fdyn import FDYN
from fiml._estimate.fiml import FIML
from fiml._estimate.gmm import GMM
from fiml._estimate.lad import LAD, TWO_STAGE_LAD
from fiml._estimate.liml import LIML
from fiml._estimate.ols_2sls import OLS, TWO_STAGE
from fiml._estimate.sur_3sls import SUR, THREE_STAGE

METHODS = {
    method.name: method
    for method in (FIML, OLS, TWO_STAGE, LIML, SUR, THREE_STAGE, GMM, FDYN, LAD, TWO_STAGE_LAD)
}
OPTIMIZERS = list(dict.fromkeys(name for method in METHODS.values() for name in method.optimizers))
