"""Machine dialects: what presses say, turned into status messages.

An envelope (JSON, OPC UA PubSub, MTConnect or Sparkplug B) opens a payload into readings. One mapper then takes
fields from the readings and decides the state by rules. A preset is nothing but settings for the two.
"""

from .settings import DialectSettings
from .translator import Translation, Translator

__all__ = ["DialectSettings", "Translation", "Translator"]
