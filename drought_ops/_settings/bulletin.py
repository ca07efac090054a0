from pydantic import BaseModel


class BulletinSettings(BaseModel):
    """Settings of bulletin."""
