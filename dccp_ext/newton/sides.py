"""The former place of `pressures_on`."""

from dccp_ext.newton.form.kinks import pressures_on

__all__ = ["pressures_on"]
