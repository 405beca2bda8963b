"""The former home of `UserFunctionError`."""

from dccp_ext.atoms.calls import UserFunctionError

__all__ = ["UserFunctionError"]
