from pydantic import BaseModel


class OperationSettings(BaseModel):
    """Settings of operations."""
