"""Who responds."""

from simstudy.response.base import Response

__all__ = ["Response"]
