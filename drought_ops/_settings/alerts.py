from pydantic import BaseModel


class AlertSettings(BaseModel):
    """Settings of alerts."""
