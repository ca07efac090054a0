"""Settings of area shares and grids."""

from pydantic import BaseModel, Field


class RegionSettings(BaseModel):
    region_reach_km: float = Field(default=100.0, ge=1, le=1000)
    grid_step_deg: float = Field(default=0.05, ge=0.005, le=5)
