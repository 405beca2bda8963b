import numpy as np

from dccp_ext.driver.model import read


def compiled(problem):
    with np.errstate(all="ignore"):
        model = read(problem, lambda: None)
        model.compile(problem, True, lambda: None)
    return model.program
