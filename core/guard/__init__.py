"""The sensor guard, which tells from the raw samples when a model's output is not to be trusted.

guard_record.py holds what was learnt, measures.py, evidence.py and verdicts.py compute what
sc_guard.h does, and learning.py sets the limits. docs/guard.md explains the method.
"""

from stridec.core.guard.guard_record import Guard, Health
from stridec.core.guard.learning import learn_guard, widen_guard
from stridec.core.guard.verdicts import watch

__all__ = ["Guard", "Health", "learn_guard", "watch", "widen_guard"]
