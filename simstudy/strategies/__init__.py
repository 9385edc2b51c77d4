"""Strategies: what is done around the main sample, such as a pilot."""

from simstudy.strategies.base import BaseStrategy
from simstudy.strategies.henry_valliant import Strategy

__all__ = ["BaseStrategy", "Strategy"]
