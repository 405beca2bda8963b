"""The former place of the plans for a factorisation."""

from dccp_ext.newton.kkt.plan import DENSE_SPEED, plan_for

__all__ = ["DENSE_SPEED", "plan_for"]
