"""Cleans a site's samples, learns its baseline and scores every step."""

from pvsentry.processors.scoring.model import ScorerModel
from pvsentry.processors.scoring.scorer import Scorer, ScorerState
from pvsentry.processors.scoring.scores import Scores

__all__ = ["Scorer", "ScorerModel", "ScorerState", "Scores"]
