"""The kinds of finding, one a file. The page and the workbook show them in this order."""

from ldta_lightning.study.analyses.base import Analysis
from ldta_lightning.study.analyses.codes import CodeShares
from ldta_lightning.study.analyses.coverage import Coverage
from ldta_lightning.study.analyses.drift import Drift
from ldta_lightning.study.analyses.groups import Groups
from ldta_lightning.study.analyses.new_themes import NewThemes
from ldta_lightning.study.analyses.rating import Rating
from ldta_lightning.study.analyses.shares import Shares
from ldta_lightning.study.analyses.trend import Trend

ANALYSES: tuple[Analysis, ...] = (Drift(), NewThemes(), CodeShares(), Shares(), Trend(), Rating(), Groups(), Coverage())
