from .fit import GmmFit as GmmFit
from .fit import fit_gmm as fit_gmm
