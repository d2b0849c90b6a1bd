from .balance_sheet.implied import cds_losses as cds_losses
from .balance_sheet.implied import implied_assets as implied_assets
from .density.state_prices import state_price_density as state_price_density
from .market.losses import market_losses as market_losses
from .projection.losses import project_losses as project_losses
from .systemic.joint import joint_risk as joint_risk
from .systemic.pickands import pickands_dependence as pickands_dependence
