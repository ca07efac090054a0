from pydantic import BaseModel


class RiskSettings(BaseModel):
    """Settings of risk."""
