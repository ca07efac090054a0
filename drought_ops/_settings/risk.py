"""Settings of the risk models."""

from typing import Literal

from pydantic import BaseModel, Field


class RiskSettings(BaseModel):
    risk_model: Literal["best", "paper"] = "best"
    risk_bootstrap_samples: int = Field(default=200, ge=50, le=5000)
