from pydantic import BaseModel


class InputSettings(BaseModel):
    """Settings of inputs."""
