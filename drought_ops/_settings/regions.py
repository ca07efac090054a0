from pydantic import BaseModel


class RegionSettings(BaseModel):
    """Settings of regions."""
