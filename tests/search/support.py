from dccp_ext.driver.model import model_for
from dccp_ext.driver.options import parse


def compiled(problem):
    return model_for(parse(problem, "dc", {})).program
