from .backtest import backtest_banks as backtest_banks
from .fit import fit_banks as fit_banks
from .model import read_bank_model as read_bank_model
